"""What data sets, logs and estimates that earlier releases stored need in order to open."""

#: The modules that old pickles name, and those that hold their classes today.
FORMER_NAMES = {
    "ol2r_env.data.columns": "ol2r_env.data.reading",
    "ol2r_env.data.grouping": "ol2r_env.data.queries",
    "ol2r_env.data.scrambled_view": "ol2r_env.data.dataset",
    "ol2r_env.logs.click_log": "ol2r_env.logs.log",
    "ol2r_env.data.cleaning.learnable": "ol2r_env.data.cleaning.labels",
    "ol2r_env.logs.dcg": "ol2r_env.logs.estimators",
    "ol2r_env.logs.position": "ol2r_env.logs.estimators",
    "ol2r_env.logs.recording": "ol2r_env.logs.writing",
    "ol2r_env.logs.relevance": "ol2r_env.logs.estimators",
}
