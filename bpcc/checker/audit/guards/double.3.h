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
#if FLT_RADIX != 2 || DBL_MANT_DIG != 53 || DBL_MAX_EXP != 1024
#error "This filter needs an 8-byte IEEE double. Rebuild it with `precision float` for this target."
#endif
/* If this fails, compile without -fsingle-precision-constant. */
typedef char compile_without_single_precision_constants[sizeof(0.1) == sizeof(double) ? 1 : -1];
#if defined(FLT_EVAL_METHOD)
#if FLT_EVAL_METHOD < 0 || FLT_EVAL_METHOD == 2 || FLT_EVAL_METHOD > 64
#error "The proof does not cover excess precision. On 32-bit x86, compile with -msse2 -mfpmath=sse."
#endif
#elif defined(__FLT_EVAL_METHOD__) /* Before C99 and C++11, float.h does not say. */
#if __FLT_EVAL_METHOD__ < 0 || __FLT_EVAL_METHOD__ == 2 || __FLT_EVAL_METHOD__ > 64
#error "The proof does not cover excess precision. On 32-bit x86, compile with -msse2 -mfpmath=sse."
#endif
#endif
/* Freestanding, or without optimisation, these would be calls to a library that may lack them. */
#if defined(__GNUC__)
#undef fabs
#define fabs __builtin_fabs
#if !defined(__AVR__)
#undef sqrt
#define sqrt __builtin_sqrt
#endif
#endif
