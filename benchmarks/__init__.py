"""`make bench`: censim beside its peers, on the same samples, once the answers agree."""
