// Package list has what package slices lacks.
package list

import (
	"context"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// Without deletes the elements at some indices, which are in rising order, and returns the shorter
// slice. It works in place, and moves each later element only once.
func Without[T any](s []T, indices []int) []T {
	for deleted, i := range indices {
		end := len(s)
		if deleted+1 < len(indices) {
			end = indices[deleted+1]
		}
		copy(s[i-deleted:], s[i+1:end])
	}
	kept := len(s) - len(indices)
	clear(s[kept:])
	return s[:kept]
}

// Map returns f of each item.
func Map[T, U any](items []T, f func(T) U) []U {
	out := make([]U, len(items))
	for i, item := range items {
		out[i] = f(item)
	}
	return out
}

// At returns the items at some indices.
func At[T any](items []T, indices []int) []T {
	return Map(indices, func(i int) T { return items[i] })
}

// InParts applies f to a few items at a time and joins the results, unless ctx ends first.
func InParts[T, U any](ctx context.Context, items []T, f func([]T) []U) ([]U, error) {
	const few = 48 // whole tiles of the vector kernels
	out := make([]U, 0, len(items))
	for part := range slices.Chunk(items, few) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		out = append(out, f(part)...)
	}
	return out, nil
}

// Ranked returns the indices of the values, from that of the lowest.
func Ranked(values []float64) []int {
	order := make([]int, len(values))
	floats.ArgsortStable(slices.Clone(values), order)
	return order
}

// Indices returns 0 to n-1.
func Indices(n int) []int {
	indices := make([]int, n)
	for i := range indices {
		indices[i] = i
	}
	return indices
}

// Evenly returns at most so many of the items, at even intervals from the first to the last. most must be at least 2.
func Evenly[T any](items []T, most int) []T {
	if len(items) <= most {
		return items
	}
	return Map(Indices(most), func(i int) T { return items[i*(len(items)-1)/(most-1)] })
}
