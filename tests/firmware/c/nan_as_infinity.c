/* A float library whose + and - take NaN as infinity, as the RP2040's does. */
float __real___aeabi_fadd(float, float);
float __real___aeabi_fsub(float, float);

static float number(float x)
{
    return x == x ? x : __builtin_inff();
}

float __wrap___aeabi_fadd(float a, float b)
{
    return number(__real___aeabi_fadd(number(a), number(b)));
}

float __wrap___aeabi_fsub(float a, float b)
{
    return number(__real___aeabi_fsub(number(a), number(b)));
}
