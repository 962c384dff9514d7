"""The one place where every model's outcomes and regressors are assembled from a panel."""
