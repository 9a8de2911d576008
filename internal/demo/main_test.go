package main

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
)

// A row is one of the printed front.
type row struct {
	lr, depth, error, delay float64
	activation              string
}

func frontIn(output string) (front []row) {
	for line := range strings.Lines(strings.ReplaceAll(output, "#", "")) {
		var r row
		if _, err := fmt.Sscan(line, new(int), &r.lr, &r.depth, &r.activation, &r.error, &r.delay); err == nil {
			front = append(front, r)
		}
	}
	return front
}

func TestDemo(t *testing.T) {
	var out strings.Builder
	if err := run(t.Context(), &out); err != nil {
		t.Fatal(err)
	}
	t.Log(&out)
	for _, want := range []string{fmt.Sprintf("%s_count %d\n", metric, trials), metric + "_bucket", "shut down cleanly"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no %q in the output", want)
		}
	}

	front := frontIn(out.String())
	if len(front) < 8 {
		t.Fatalf("the front has %d rows, want at least 8", len(front))
	}
	if first, last := front[0], front[len(front)-1]; first.error > 5.5 || last.delay != 2 {
		t.Errorf("the front runs from %+v to %+v, want from an error near 5 to a delay of 2", first, last)
	}
	for i, r := range front {
		if i > 0 && (r.error < front[i-1].error || r.delay >= front[i-1].delay) {
			t.Errorf("%+v is no trade-off against %+v", r, front[i-1])
		}
		// A random learning rate is this near the best one in about one trial of four.
		least := train([]float64{0.003, r.depth, float64(slices.Index(activations, r.activation))})["error"]
		if r.activation == "tanh" || math.Abs(r.error-least) > 0.5 {
			t.Errorf("%+v is far from the true front", r)
		}
	}
}
