"""The interior point method, for designs that are mostly zeros, such as fixed effects."""
