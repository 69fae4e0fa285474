// A growth model whose values come from MATLAB: lines of its own, a helper, and scripted_steadystate.m.
@#ifndef SIGMA
@#define SIGMA = 2
@#endif

var c k n y z g welfare;
varexo e_z e_g;
parameters beta sigma alpha delta chi hours g_share g_bar rho_z rho_g spill size_g;

annual.rate = 4;  % percent
annual.wear = [0.08 0.12]';
weights = [1 3]/4;
patience = 1/(1 + annual.rate/400);
beta = patience;
quarterly = @(x) 1 - (1 - x).^(1/4);
wear = weights*quarterly(annual.wear);
delta = wear;
sigma = @{SIGMA};
alpha = 0.33;
hours = 0.3;
g_share = 0.2;

verbatim;
law = [0.9  0
       0.05 0.8];
end;
names = {'rho_z', 'spill', 'rho_g'};
entries = law([1 2 4]);
for j = 1:numel(names)
    set_param_value(names{j}, entries(j));
end
if sigma > 1
    size_g = 0.02;
else
    size_g = 0.01;
end

model;
c^(-sigma) = beta*c(+1)^(-sigma)*(alpha*y(+1)/k + 1 - delta);
chi/(1 - n) = c^(-sigma)*(1 - alpha)*y/n;
y = exp(z)*k(-1)^alpha*n^(1 - alpha);
k = (1 - delta)*k(-1) + y - c - g;
z = rho_z*z(-1) + e_z;
g = g_bar + rho_g*(g(-1) - g_bar) + spill*z(-1) + e_g;
@#if SIGMA == 1
welfare = log(c) + chi*log(1 - n) + beta*welfare(+1);
@#else
welfare = c^(1 - sigma)/(1 - sigma) + chi*log(1 - n) + beta*welfare(+1);
@#endif
end;

steady;

// By now the steady state has set g_bar.
shocks;
var e_z; stderr 0.007;
var e_g; stderr size_g*g_bar;
end;
