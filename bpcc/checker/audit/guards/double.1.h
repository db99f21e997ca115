#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(_M_FP_FAST) || \
    (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Compile this file without -ffast-math (add -fno-fast-math): it drops NaN tests and reorders sums."
#endif
#if FLT_RADIX != 2 || DBL_MANT_DIG != 53 || DBL_MAX_EXP != 1024
#error "This filter needs an 8-byte IEEE double. Rebuild it with `precision float` for this target."
#endif
/* If this fails, compile without -fsingle-precision-constant. */
typedef char compile_without_single_precision_constants[sizeof(0.1) == sizeof(double) ? 1 : -1];
#if defined(FLT_EVAL_METHOD) && (FLT_EVAL_METHOD < 0 || FLT_EVAL_METHOD == 2 || FLT_EVAL_METHOD > 64)
#error "The proof does not cover excess precision. On 32-bit x86, compile with -msse2 -mfpmath=sse."
#endif
