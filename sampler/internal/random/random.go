// Package random gives each numbered proposal a generator of its own, so that the order
// and the threads in which proposals are made cannot change them.
package random

import (
	"math"
	"math/rand/v2"
	"sort"
)

// Mix is the SplitMix64 hash, a bijection.
func Mix(z uint64) uint64 {
	z += 0x9e3779b97f4a7c15
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}

// Seek moves rng to a place on its cycle of 2^128 that is a hash of seed and number.
func Seek(rng *rand.PCG, seed, number uint64) {
	seek(rng, seed, Mix(seed)+number)
}

// A Sequence is the proposals of one seed, and the number of the next.
type Sequence struct{ Seed, Position uint64 }

// Next returns the generator of the next proposal.
func (s *Sequence) Next() *rand.PCG {
	rng := new(rand.PCG)
	Seek(rng, s.Seed, s.Position)
	s.Position++
	return rng
}

// SeekEach is Seek for consecutive numbers.
func SeekEach(rngs []rand.PCG, seed, first uint64) {
	key := Mix(seed) + first
	for i := range rngs {
		seek(&rngs[i], seed, key+uint64(i))
	}
}

func seek(rng *rand.PCG, seed, key uint64) {
	high := Mix(key)
	rng.Seed(high, Mix(high^seed))
}

// Uniform returns a number in [0, 1).
func Uniform(rng *rand.PCG) float64 { return Share(rng.Uint64()) }

// Share maps random bits to [0, 1). It keeps the 53 that a float64 holds, and converts them as a
// signed number, which takes one instruction where an unsigned one takes a branch.
func Share(bits uint64) float64 { return float64(int64(bits>>11)) * 0x1p-53 }

// Table draws an index with probability proportional to its weight.
type Table struct {
	sums []float64
	peak float64
}

// NewTable takes the logarithms of the weights, since they may be beyond the range of float64.
func NewTable(logWeights []float64) Table {
	t := Table{sums: make([]float64, len(logWeights)), peak: -math.MaxFloat64}
	for _, w := range logWeights {
		t.peak = max(t.peak, w)
	}
	sum := 0.0
	for i, w := range logWeights {
		sum += math.Exp(w - t.peak)
		t.sums[i] = sum
	}
	return t
}

// LogTotal returns the logarithm of the sum of the weights.
func (t Table) LogTotal() float64 { return t.peak + math.Log(t.sums[len(t.sums)-1]) }

// Draw returns an index. Some weight must be positive.
func (t Table) Draw(rng *rand.PCG) int {
	u := Uniform(rng) * t.sums[len(t.sums)-1]
	return sort.Search(len(t.sums)-1, func(i int) bool { return t.sums[i] > u })
}
