// A growth model written in levels, with a multiplicative trend and an additive one.
var gA pie gain;
parameters alpha beta delta mu rho;
trend_var(growth_factor=gA) A;
log_trend_var(log_growth_factor=pie) trend_p;
var(deflator=A) c y;
var(deflator=A(-1)) k;
var(log_deflator=trend_p + log(A)) spending;
predetermined_variables k;
varexo e u;

alpha = 0.3; beta = 0.99; delta = 0.03; mu = 1.005; rho = 0.6;

model;
# payoff = alpha*y(+1)/k(+1) + 1 - delta;
1/c = beta*payoff/c(+1);
y = k^alpha*A^(1 - alpha);
k(+1) = (1 - delta)*k + y - c;
log(gA/mu) = rho*log(gA(-1)/mu) + e;
pie = 0.01 + u;
spending = 0.5*(spending(-2) + pie + pie(-1)) + 0.5*(trend_p + log(c));
gain = y/y(-2);
end;

initval;
gA = mu; pie = 0.01; gain = mu^2; c = 1.7; y = 2.2; k = 15; spending = 0.5;
end;
steady(tolf=1e-13);

shocks;
var e; stderr 0.01;
var u; stderr 0.005;
end;
