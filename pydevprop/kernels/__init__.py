"""The paper's method: propagators, their build, the search, the step and its audits."""
