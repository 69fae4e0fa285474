/* A growth model with capital dated at the start of the period, a numerical steady state
   and correlated shocks; it's 100% made up. */
var y $y$ (long_name='Output; 100% of it'), c ${c_t}$ (long_name='Consumption // real', group='demand')
    k $k$ a g
    gap $\%\Delta y$;       % in percent
varexo e_a $\varepsilon^a$ (long_name='technology'), e_g;
parameters alpha $\alpha$ beta delta gamma rho_a rho_g g_share;
predetermined_variables k;

close all
annual_rate = 4;            // MATLAB's own variable
alpha = 1/3; beta = (1 + annual_rate/100)^(-1/4);
delta = 2.5d-2;
gamma = max(2, sqrt(2)) + -2^2/8 + 2^-1;
rho_a = exp(-.1);
rho_g = normcdf(1) * (alpha < 1);
g_share = .2;

model;
# return = alpha*y(+1)/k(+1) + 1 - delta;
# kernel = beta*(c(1)/c)^-gamma;
[name='Euler equation', source='households']
kernel*return = 1;
[name='production']
y = exp(a)*k^alpha;
k(+1) - (1 - delta)*k - y + c + g_share*STEADY_STATE(y)*exp(g);
a = rho_a*a(-1) + e_a;
g = rho_g*g(-1) + e_g;
gap = 100*ln(y/steady_state(y));
end;

initval;
k = 25;
y = k^alpha;
c = 0.6*y;
end;

shocks;
var e_a; stderr 0.02;
var e_g = 0.05^2;
corr e_g, e_a = -0.4;
end;

steady(tolf=1e-13);
check;
disp('done; with a % sign')
