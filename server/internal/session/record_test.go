package session

import (
	"bytes"
	"encoding/binary"
	"errors"
	"testing"

	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

func sampleRecords() []*record {
	sp := space.Cube(2)
	sp.Constraints = []space.Constraint{{Coefficients: map[string]float64{"x1": 1, "x2": 2}, Upper: 1}}
	var settings Settings
	settings.Mixture = []sampler.Gaussian{{Weight: 1, Mean: []float64{0, 1}, Widths: []float64{1}}}
	points := []sampler.Point{{ID: 1, Coordinates: []float64{0.25, 0.5}, HasValue: true, Engine: sampler.Thinning, Candidate: -1}}
	var all []*record
	for k := range kindDeleted + 1 {
		all = append(all, &record{
			kind: k, request: request{id: "r"}, definition: Definition{Space: sp, Forms: make([]Form, 2)},
			settings: settings, points: points, ids: []int64{1}, values: []float64{2},
		})
	}
	return all
}

func TestEveryFlippedBitAndTruncationIsNoticed(t *testing.T) {
	for _, r := range sampleRecords() {
		data := r.encode(5, 6)
		_, err := decode(data, 5, 6)
		check(t, err)
		for bit := range 8 * len(data) {
			flipped := bytes.Clone(data)
			flipped[bit/8] ^= 1 << (bit % 8)
			for _, damaged := range [][]byte{flipped, data[:bit/8]} {
				if _, err := decode(damaged, 5, 6); !errors.Is(err, ErrDamaged) {
					t.Fatalf("kind %d, bit %d: got %v", r.kind, bit, err)
				}
			}
		}
	}
}

// FuzzDecode gives its input a valid checksum, to reach the decoder and the replay behind it.
func FuzzDecode(f *testing.F) {
	for _, r := range sampleRecords() {
		data := r.encode(0, 0)
		f.Add(data[:len(data)-4])
	}
	m := newManager(openStore(f, "memory"))
	f.Fuzz(func(t *testing.T, body []byte) {
		r, err := decode(binary.LittleEndian.AppendUint32(bytes.Clone(body), checksum(body, 0, 0)), 0, 0)
		if err != nil {
			if !errors.Is(err, ErrDamaged) {
				t.Fatal(err)
			}
			return
		}
		data := r.encode(0, 0)
		again, err := decode(data, 0, 0)
		if err != nil || !bytes.Equal(again.encode(0, 0), data) {
			t.Fatalf("the record does not survive another round: %v", err)
		}
		s, err := m.newState(&entry{}, Definition{Space: space.Cube(2)}, Settings{})
		check(t, err)
		if err := s.replay(r); err == nil && s.sampler.Len() != len(r.points) {
			t.Fatalf("replaying %d points left %d", len(r.points), s.sampler.Len())
		}
	})
}
