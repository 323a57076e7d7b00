"""An on-disk nearest-site index with a proven (1+eps) bound."""
