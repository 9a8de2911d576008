package list

import (
	"slices"
	"testing"
)

func TestWithoutEverySubset(t *testing.T) {
	for subset := range 1 << 5 {
		s := []int{1, 2, 3, 4, 5}
		var indices, want []int
		for i, v := range s {
			if subset>>i&1 == 1 {
				indices = append(indices, i)
			} else {
				want = append(want, v)
			}
		}
		got := Without(s, indices)
		if !slices.Equal(got, want) || !slices.Equal(s[len(got):], make([]int, len(indices))) {
			t.Errorf("without %v: got %v in %v, want %v and zeros", indices, got, s, want)
		}
	}
}
