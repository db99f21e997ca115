#include "cruise_self_test.h"
#include "mass_spring_self_test.h"

int main(void)
{
    return cruise_self_test() || mass_spring_self_test();
}
