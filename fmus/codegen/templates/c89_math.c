/* What C89 lacks of C99's mathematics. These stand in on every target, so that all compute alike. */

static int casadi_index(double x) { return x > -2e9 && x < 2e9 ? (int)x : x > 0 ? 2000000000 : -1; }

static int casadi_to_int(double x) { return casadi_index(x); }

/* In a table the largest double stands for infinity, and the one below it for NaN. */
static void casadi_restore(const double* coded, int n, double* x) {
  int i;
  for (i = 0; i < n; i++) {
    x[i] = fabs(coded[i]) < 1.7976931348623155e308 ? coded[i] : 2 * coded[i];
    if (coded[i] == 1.7976931348623155e308) x[i] *= 0;
  }
}

static double casadi_fabs(double x) { return fabs(x); }

/* As in C99, and in CasADi's own evaluation, a NaN loses to a number. */
static double casadi_fmax(double x, double y) { return ((x > y) || (y != y)) ? x : y; }

static double casadi_fmin(double x, double y) { return ((x < y) || (y != y)) ? x : y; }

static double casadi_sign(double x) { return (x < 0.0) ? -1.0 : ((x > 0.0) ? 1.0 : x); }

static double casadi_if_else(int condition, double x, double y) {
  /* The sum turns -0 into 0, as CasADi's own evaluation does. */
  return ((condition != 0) ? x : y) + 0.0;
}

static double casadi_copysign(double x, double y) { return y < 0 || (y == 0 && atan2(y, -1) < 0) ? -fabs(x) : fabs(x); }

static double casadi_log1p(double x) {
  /* Kahan's quotient undoes the rounding of 1 + x. */
  double sum = 1 + x;
  return sum == 1 || (x > 0 && x - x != 0) ? x : log(sum) * (x / (sum - 1));
}

static double casadi_expm1(double x) {
  double power = exp(x);
  return power == 1 ? x : fabs(x) > 1 ? power - 1 : (power - 1) * (x / log(power));
}

static double casadi_hypot(double x, double y) {
  double large = fabs(x) > fabs(y) ? fabs(x) : fabs(y), small = fabs(x) > fabs(y) ? fabs(y) : fabs(x);
  return large == 0 || large - large != 0 ? large + small : large * sqrt(1 + (small / large) * (small / large));
}

static double casadi_asinh(double x) {
  double a = fabs(x), y = a > 1e8 ? log(a) + log(2.0) : casadi_log1p(a + a * a / (1 + sqrt(1 + a * a)));
  return x < 0 ? -y : y;
}

static double casadi_acosh(double x) {
  return x > 1e8 ? log(x) + log(2.0) : casadi_log1p(x - 1 + sqrt(x - 1) * sqrt(x + 1));
}

static double casadi_atanh(double x) { return 0.5 * (casadi_log1p(x) - casadi_log1p(-x)); }

static double casadi_erf(double x) {
  /* A series of positive terms (Abramowitz and Stegun, 7.1.6). Beyond 6, erf rounds to 1. */
  double term = x, sum = x;
  int n;
  if (fabs(x) > 6) return x > 0 ? 1 : -1;
  for (n = 1; n < 200 && fabs(term) > 1e-17 * fabs(sum); n++) {
    term *= 2 * x * x / (2 * n + 1);
    sum += term;
  }
  return 1.1283791670955126 * exp(-x * x) * sum;
}

static double casadi_remainder(double x, double y) {
  double size = fabs(y), rest = fmod(fabs(x), 2 * size);
  if (rest > 0.5 * size) rest -= rest - size >= 0.5 * size ? 2 * size : size;
  return x < 0 ? -rest : rest;
}
