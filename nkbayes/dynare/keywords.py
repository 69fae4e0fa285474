"""What becomes of the Dynare statements that the reader does not take in."""

SOLVING = {"stoch_simul", "estimation", "method_of_moments"}

SKIPPED_COMMANDS = SOLVING | set(
    """
    steady check resid model_info model_diagnostics simul perfect_foresight_setup perfect_foresight_solver
    extended_path forecast conditional_forecast plot_conditional_forecast det_cond_forecast calib_smoother
    identification dynare_sensitivity sensitivity shock_decomposition realtime_shock_decomposition
    plot_shock_decomposition initial_condition_decomposition squeeze_shock_decomposition model_comparison
    osr osr_params bvar_density bvar_forecast sbvar rplot dynatype dynasave save_params_and_steady_state
    histval_file smoother2histval periods dsample set_time prior_function posterior_function
    generate_trace_plots write_latex_dynamic_model write_latex_static_model write_latex_original_model
    write_latex_steady_state_model write_latex_definitions write_latex_parameter_table
    write_latex_prior_table collect_latex_files print_bytecode_dynamic_model print_bytecode_static_model
    compilation_setup model_options model_local_variable
    """.split()  # noqa: SIM905
)

SKIPPED_BLOCKS = set(
    """
    histval matched_moments matched_irfs matched_irfs_weights
    optim_weights osr_params_bounds conditional_forecast_paths shock_groups init2shocks generate_irfs epilogue
    """.split()  # noqa: SIM905
)

_CAUSES = {
    "optimal policy is not supported. Write its first-order conditions in the model block": (
        "planner_objective ramsey_model ramsey_policy ramsey_constraints discretionary_policy "
        "evaluate_planner_objective"
    ),
    "trends are not supported. Write the model and its observables in stationary form": (
        "trend_var log_trend_var deterministic_trends"
    ),
    "deterministic paths are not supported, only stochastic shocks": "varexo_det endval mshocks",
    "occasionally binding constraints and regimes are not supported": (
        "occbin_constraints occbin_setup occbin_solver markov_switching svar svar_identification"
    ),
    "MATLAB functions are never run. Write the formula out": "external_function",
    "other files are not read. Assign the values here": "load_params_and_steady_state initval_file",
    "it changes parameters on the way to a steady state. Assign their final values": "homotopy_setup",
    "edits to earlier statements are not supported. Make the change where they stand": (
        "change_type var_remove model_remove model_replace"
    ),
    "auxiliary forecasting models are not supported": (
        "var_model trend_component_model var_expectation_model pac_model pac_target_info"
    ),
    "write the shocks' variances in a shocks block": "sigma_e",
}
REFUSED = {keyword: cause for cause, keywords in _CAUSES.items() for keyword in keywords.split()}

# Options of computing commands that change what the model is.
REFUSED_OPTIONS = {
    "loglinear": "write exp(x) for each variable x instead",
    "partial_information": "agents here see every state",
}
