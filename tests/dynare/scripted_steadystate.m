function [ys, params, check] = scripted_steadystate(ys, exo, M_, options_)
% Sets chi and g_bar to hit the targets for hours and for public spending.
check = 0;
params = M_.params;
for j = 1:M_.param_nbr
    p.(M_.param_names{j}) = params(j);
    eval(sprintf('%s = params(%d);', M_.param_names{j}, j));
end
if g_share < 0 || g_share > 0.5
    check = 1;
    return
end

tight = optimset('TolFun', 1e-14, 'TolX', 1e-14, 'Display', 'off');
[found, ~, flag] = fsolve(@(x) gaps(x, p, tight), [0.6; 2], tight);
assert(flag > 0, 'no solution');
c = found(1); chi = found(2);
n = hours;
k = n*capital_per_hour(p, tight);
y = k^alpha*n^(1 - alpha);
g_bar = g_share*y;
levels = (eye(2) - [rho_z 0; spill rho_g]) \ [0; (1 - rho_g)*g_bar];
z = levels(1); g = levels(end);

if sigma == 1
    felicity = log(c);
else
    felicity = c^(1 - sigma)/(1 - sigma);
end
welfare = (felicity + chi*log(1 - n))/(1 - beta);

params(strcmp('chi', M_.param_names)) = chi;
params(strmatch('g_bar', M_.param_names, 'exact')) = g_bar;
for j = 1:M_.orig_endo_nbr
    ys(j) = eval(M_.endo_names{j});
end
end

function ratio = capital_per_hour(p, options)
ratio = fzero(@(x) p.beta*(p.alpha*x^(p.alpha - 1) + 1 - p.delta) - 1, [1 500], options);
end

function gap = gaps(x, p, options)
ratio = capital_per_hour(p, options);
y = ratio^p.alpha*p.hours;
gap(1) = x(1) - (1 - p.g_share)*y + p.delta*ratio*p.hours;
gap(2) = x(2)/(1 - p.hours) ...
         - x(1)^-p.sigma*(1 - p.alpha)*y/p.hours;
end
