/* The proof needs IEEE arithmetic, with tests for NaN kept and sums grouped as written. */
#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(__ARM_FP_FAST) || \
    defined(_M_FP_FAST) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#if defined(__ARMCC_VERSION)
#error "Compile this file with -ffp-mode=full: the other modes may drop NaN tests or reorder sums."
#elif defined(_MSC_VER) && defined(__clang__)
#error "Compile this file with /fp:precise (clang-cl) or -fno-fast-math (clang), to keep NaN tests."
#elif defined(_M_FP_FAST)
#error "Compile this file with /fp:precise: /fp:fast drops NaN tests and reorders sums."
#else
#error "Compile this file without -ffast-math (add -fno-fast-math): it drops NaN tests and reorders sums."
#endif
#elif defined(__TI_STRICT_FP_MODE__) && !__TI_STRICT_FP_MODE__
#error "Compile this file with --fp_mode=strict --fp_reassoc=off: relaxed mode is not IEEE arithmetic."
#endif
#if FLT_RADIX != 2 || FLT_MANT_DIG != 24 || FLT_MAX_EXP != 128
#error "This filter needs a 32-bit IEEE float. Use a target or compiler option that has one."
#endif
#if defined(FLT_EVAL_METHOD)
#if FLT_EVAL_METHOD != 0 && FLT_EVAL_METHOD != 16 && FLT_EVAL_METHOD != 32
#error "The proof does not cover excess precision. On 32-bit x86, compile with -msse2 -mfpmath=sse."
#endif
#elif defined(__FLT_EVAL_METHOD__) /* Before C99 and C++11, float.h does not say. */
#if __FLT_EVAL_METHOD__ != 0 && __FLT_EVAL_METHOD__ != 16 && __FLT_EVAL_METHOD__ != 32
#error "The proof does not cover excess precision. On 32-bit x86, compile with -msse2 -mfpmath=sse."
#endif
#endif
/* Freestanding, or without optimisation, these would be calls to a library that may lack them. */
#if defined(__GNUC__)
#undef fabsf
#define fabsf __builtin_fabsf
#if !defined(__AVR__)
#undef sqrtf
#define sqrtf __builtin_sqrtf
#endif
#endif
