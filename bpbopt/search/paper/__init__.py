"""Algorithm 1 of Krivulin, Guster and Hall (2005). Internal."""
