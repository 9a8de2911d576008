// Package pareto compares points by several costs at once. One point dominates another if it is no higher in any.
package pareto

import "slices"

// Dominates reports whether a is nowhere higher than b. Equal points dominate each other.
func Dominates(a, b []float64) bool {
	for k := range a {
		if a[k] > b[k] {
			return false
		}
	}
	return true
}

// Front returns those of some indices whose costs no other dominates, from the lowest in the first cost, and
// the rest in the same order. Of equal points the first is on the front.
func Front(costs [][]float64, indices []int) (front, rest []int) {
	// In this order, a point can be dominated only by an earlier one.
	for _, i := range slices.SortedStableFunc(slices.Values(indices), func(i, j int) int { return slices.Compare(costs[i], costs[j]) }) {
		if slices.ContainsFunc(front, func(j int) bool { return Dominates(costs[j], costs[i]) }) {
			rest = append(rest, i)
		} else {
			front = append(front, i)
		}
	}
	return front, rest
}
