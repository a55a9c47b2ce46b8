"""The search for any model: a wide scan, then many climbs at once.

1. Each term is folded once, for a table over its own parameters. At the maxima, the tables must
   agree with exact folding, or the search is repeated with finer ones, and then with none.
2. The likelihood is concave in the terms' counts, so Newton's method finds those at every point.
3. Points are spread over the whole space. The best in separate cells start local climbs.
4. From the best maxima, each parameter and each term is scanned again with the rest held. This
   finds a narrow line, or a shape at which a term without counts gains some.
5. Each parameter is stepped over its range while the others are refitted, which gives its profile.
   If this or any later step finds a higher likelihood, the search resumes there.
"""
