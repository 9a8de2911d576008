package search

// place returns the point of the region that is nearest to u, once that has been moved into the box.
func (s *Search) place(u []float64) []float64 {
	if s.Box != nil {
		u = s.Box.Clamp(u)
	}
	return s.Region.Place(u)
}

// width returns the unit of the steps along an axis.
func (s *Search) width(d int) float64 {
	if s.Box == nil || s.Box.Width(d) == 0 {
		return 1
	}
	return s.Box.Width(d)
}

// shrink maps the numbers of the unit cube onto the box, in place.
func (s *Search) shrink(u []float64) []float64 {
	for d, a := range s.Region.Metric {
		if lower, upper := max(s.Box.Lower[d], 0), min(s.Box.Upper[d], 1); !a.Categorical {
			u[d] = lower + u[d]*(upper-lower)
		}
	}
	return u
}
