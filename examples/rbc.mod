// A real business cycle model in logs, with two parameters and a shock's size to estimate.
var c k a output consumption;
varexo e;
parameters alpha beta delta rho;
alpha = 0.33; beta = 0.99; delta = 0.025; rho = 0.9;

model;
  [name = 'Euler']
  exp(-c) = beta * exp(-c(+1)) * (alpha * exp(a(+1) + (alpha - 1) * k) + 1 - delta);
  [name = 'resources']
  exp(c) + exp(k) = exp(a + alpha * k(-1)) + (1 - delta) * exp(k(-1));
  a = rho * a(-1) + e;
  output = 100 * (a + alpha * (k(-1) - STEADY_STATE(k)));
  consumption = 100 * (c - STEADY_STATE(c));
end;

steady_state_model;
  k = log((1 / beta - 1 + delta) / alpha) / (alpha - 1);
  c = log(exp(alpha * k) - delta * exp(k));
  a = 0; output = 0; consumption = 0;
end;

shocks;
  var e; stderr 0.01;
  var consumption; stderr 0.2;
end;

varobs output consumption;

estimated_params;
  alpha, beta_pdf, 0.35, 0.05;
  rho, beta_pdf, 0.8, 0.1;
  stderr e, inv_gamma_pdf, 0.01, 0.01;
end;
