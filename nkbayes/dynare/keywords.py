"""What becomes of the Dynare statements that the reader does not take in."""


def _words(text: str) -> set[str]:
    return set(text.split())


SOLVING = {"stoch_simul", "estimation", "method_of_moments"}
SETTLING = {"steady", "check", "resid"}  # these run the steady state's code, which may set parameters

# Leaving them out needs no notice: a model's methods do the same, or they only write the model down.
QUIET = SETTLING | _words(
    """
    stoch_simul estimation model_info model_diagnostics write_latex_dynamic_model write_latex_static_model
    write_latex_original_model write_latex_steady_state_model write_latex_definitions write_latex_parameter_table
    write_latex_prior_table collect_latex_files print_bytecode_dynamic_model print_bytecode_static_model
    shock_decomposition plot_shock_decomposition generate_trace_plots compilation_setup model_options
    model_local_variable external_function
    """
)
SKIPPED = _words(
    """
    method_of_moments forecast conditional_forecast plot_conditional_forecast calib_smoother identification
    dynare_sensitivity sensitivity realtime_shock_decomposition
    initial_condition_decomposition squeeze_shock_decomposition model_comparison bvar_density bvar_forecast bvar_irf
    sbvar rplot dynatype dynasave save_params_and_steady_state histval_file smoother2histval periods dsample
    prior_function posterior_function histval matched_moments matched_irfs matched_irfs_weights
    conditional_forecast_paths shock_groups init2shocks generate_irfs epilogue
    """
)

POLICY = "optimal policy is not supported. Write its first-order conditions in the model block"
PATHS = "perfect foresight and deterministic paths are not supported, only stochastic shocks"
CONSTRAINTS = "occasionally binding constraints are not supported, and equations must be smooth"

# Experiments on a model that can be had without them.
_LEFT_OUT = {
    PATHS: """mshocks simul perfect_foresight_setup perfect_foresight_solver extended_path det_cond_forecast
        perfect_foresight_with_expectation_errors_setup perfect_foresight_with_expectation_errors_solver""",
    "optimal simple rules are not searched for": "osr osr_params osr_params_bounds optim_weights",
}
_REFUSED = {
    POLICY: "planner_objective ramsey_model ramsey_policy ramsey_constraints discretionary_policy "
    "evaluate_planner_objective",
    CONSTRAINTS: "occbin_constraints occbin_setup occbin_solver occbin_graph occbin_write_regimes",
    "Markov-switching and structural VARs are not supported": "markov_switching svar svar_identification",
    "deterministic trends are not supported. Use trend_var or observation_trends": "deterministic_trends",
    "paths of initial values are not read. Use initval": "initval_file",
    "edits to earlier statements are not supported. Make the change where they stand": (
        "var_remove model_remove model_replace"
    ),
    "auxiliary forecasting models are not supported": (
        "var_model trend_component_model var_expectation_model pac_model pac_target_info"
    ),
    "write the shocks' variances in a shocks block": "sigma_e",
}
LEFT_OUT = {keyword: cause for cause, keywords in _LEFT_OUT.items() for keyword in keywords.split()}
REFUSED = {keyword: cause for cause, keywords in _REFUSED.items() for keyword in keywords.split()}

# Options of commands that change what the model is, and those that change only what Dynare prints.
REFUSED_OPTIONS = {"partial_information": "agents here see every state"}
FILTERS = ("hp_filter", "one_sided_hp_filter", "bandpass_filter")

# All the statements that run up to an `end;`.
BLOCKS = _words(
    """
    model steady_state_model initval endval histval shocks mshocks homotopy_setup estimated_params
    estimated_params_init estimated_params_bounds estimated_params_remove observation_trends deterministic_trends
    irf_calibration moment_calibration heteroskedastic_shocks filter_initial_state matched_moments matched_irfs
    matched_irfs_weights optim_weights osr_params_bounds conditional_forecast_paths shock_groups init2shocks
    generate_irfs epilogue ramsey_constraints occbin_constraints svar_identification model_replace pac_target_info
    """
)
