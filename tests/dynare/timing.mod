// Leads and lags of every length, on variables and on shocks, inside nonlinear terms.
var x p q r s w;
varexo e u;
parameters rho phi level;
rho = 0.5; phi = 0.3; level = 2;

model;
# far = exp(x(+3) - x(+1)/2);
log(w) = log(level) + 0.4*log(w(-1)/level) + 0.2*u(-1) + u;
x = rho*x(-1) + phi*x(-3) + e;
p = 0.5*far*w(+1) + 0.3*p(+2)/w(+1) - x(+2)*x(+1);
q = log(1 + w(+2)^2) + 1/w(+2) - (-exp(e(+2) + u(+1)));
r = EXPECTATION(-1)(exp(x(+1))) + diff(x);
s = sin(x) + cos(x(-1))*tan(u) + erf(x) + normcdf(x, 0.1, 2) + normpdf(x) + log10(w) + sqrt(w);
end;

steady_state_model;
w = level;
x = 0;
p = 0.5*w/(1 - 0.3/w);
q = log(1 + w^2) + 1/w + 1;
r = 1;
s = normcdf(0, 0.1, 2) + normpdf(0) + log10(w) + sqrt(w);
end;

shocks;
var e; stderr 0.1;
var u; stderr 0.15;
end;
