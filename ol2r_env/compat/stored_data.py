"""What data sets, logs and estimates that earlier releases stored need in order to open."""

from dataclasses import replace

from ol2r_env.tables.roles import Role, Wanted, is_never_feature

#: The modules that old pickles name, and those that hold their classes today.
FORMER_NAMES = {
    "ol2r_agents.counterfactual.ridge": "ol2r_env.logs.ridge",
    "ol2r_env.data.columns": "ol2r_env.data.reading",
    "ol2r_env.data.grouping": "ol2r_env.data.queries",
    "ol2r_env.data.scrambled_view": "ol2r_env.data.dataset",
    "ol2r_env.logs.click_log": "ol2r_env.logs.log",
    "ol2r_env.logs.dcg": "ol2r_env.logs.estimators",
    "ol2r_env.logs.position": "ol2r_env.logs.estimators",
    "ol2r_env.logs.recording": "ol2r_env.logs.writing",
    "ol2r_env.logs.relevance": "ol2r_env.logs.estimators",
}


def as_in_version_1(wanted: Wanted) -> Wanted:
    """Return the rules by which a table was read when imported data had version 1.

    Most columns of ids were features then, and the query was found by its usual names alone.
    Such data must keep its columns, because stored results depend on its fingerprint.
    """
    roles = tuple(Role(**vars(role)) for role in wanted.roles)
    return replace(wanted, roles=roles, is_feature=lambda name, _: not is_never_feature(name))
