package region

import "slices"

// Rough returns r or, if r is Thin, the same region with a quicker Sample that follows the measure only roughly.
// It is for callers who promise no law. Rejection gives way to a Markov chain, and a chain stops early.
func (r *Region) Rough() *Region {
	if !r.Thin() || r.bodies == nil {
		return r
	}
	r.rough.Lock()
	defer r.rough.Unlock()
	if r.rough.Region == nil {
		r.rough.Region = r.newRough()
	}
	return r.rough.Region
}

func (r *Region) newRough() *Region {
	rough := &Region{
		layout: r.layout, Spans: r.Spans, Flat: r.Flat, BeatsRejection: true,
		unconditional: r.unconditional, bound: r.bound, logChances: r.logChances, chances: r.chances, size: r.size,
	}
	rough.rough.Region = rough
	for _, b := range r.bodies {
		twin := *b
		twin.blocks = slices.Clone(b.blocks)
		for i, k := range twin.blocks {
			// A chain takes a while to start, which many cases cannot afford.
			twin.blocks[i] = k.hurried(r.newMaker(false), len(r.bodies) == 1)
		}
		rough.bodies = append(rough.bodies, &twin)
	}
	if rough.measure() != nil || rough.Work >= r.Work {
		return r
	}
	return rough
}

// hurried returns k with a short walk, if it has a walk or may start one, and otherwise k itself.
func (k *block) hurried(m *maker, mayStart bool) *block {
	w := k.walk
	if w == nil && k.list == nil && mayStart && !k.rejects(m, quickTries) {
		if h, err := k.newHull(m); err == nil {
			w, _ = h.newWalk(m) // without one, rejection still works
		}
	}
	if w == nil {
		return k
	}
	// The slowest direction then keeps a correlation of about 0.8 with one of the walk's many starts.
	const haste = 16
	twin, short := *k, *w
	short.sweeps = max(w.sweeps/haste, 1)
	twin.walk = &short
	return &twin
}

func (r *Region) roughBytes() int64 {
	r.rough.Lock()
	defer r.rough.Unlock()
	if rough := r.rough.Region; rough != nil && rough != r && !r.Walks { // otherwise they share their walks
		return rough.bodies[0].bytes()
	}
	return 0
}
