package server

import (
	"fmt"
	"math"
	"path/filepath"
	"testing"

	pb "github.com/repel-dpp/repel/proto/repel/v1"
)

// structuredSpace has every kind of rule. Its ten ranked shares take a Markov chain.
func structuredSpace() string {
	sp := `parameters {name: "batch" levels {values: [64, 16, 32] log: true}}
		parameters {name: "rate" real {upper: 1} when {parameter: "batch" values: 16}}
		parameters {name: "other" real {upper: 1}} at_most {count: 1 parameters: ["rate", "other"]}`
	sum := ""
	for i := range 10 {
		sp += fmt.Sprintf(`parameters {name: "x%d" real {upper: 1}}`, i)
		sum += fmt.Sprintf(`coefficients {key: "x%d" value: 1}`, i)
		if i > 0 {
			sp += fmt.Sprintf(`constraints {coefficients {key: "x%d" value: 1} coefficients {key: "x%d" value: -1}}`, i-1, i)
		}
	}
	return fmt.Sprintf(`space {%s constraints {%s upper: 1 equal: true}}`, sp, sum)
}

func TestStructuredSessionOnAnotherReplica(t *testing.T) {
	both, reference := replicas(t, filepath.Join(t.TempDir(), "db"), 2), start(t, Config{})
	created := both[0].create("s", structuredSpace())
	reference.create("s", structuredSpace())
	both[0].draw("s", 6, "")
	both[1].draw("s", 6, "")
	wantPoints(t, both[1].points("s"), reference.draw("s", 12, ""))
	wantSame(t, both[1].get("s").GetSpace(), created.GetSpace())
	if !created.GetMarkovChain() || !both[1].get("s").GetMarkovChain() || reference.metric("repel_points_drawn_total") != 12 {
		t.Errorf("got %v", created)
	}
	for _, p := range both[1].points("s") {
		if x := p.GetCoordinates(); p.GetEngine() != pb.Engine_ENGINE_MARKOV_CHAIN || math.IsNaN(x[1]) != (x[0] != 16) || x[1]*x[2] > 0 {
			t.Errorf("got %v", p)
		}
	}
}
