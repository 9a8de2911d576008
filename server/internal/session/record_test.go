package session

import (
	"bytes"
	"database/sql"
	"encoding/binary"
	"errors"
	"os"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	pb "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/server/internal/journal"
	"github.com/repel-dpp/repel/server/internal/storedpb"
	"github.com/repel-dpp/repel/server/internal/storetest"
)

// bodies returns records without their checksums: those of a store in format 1, and the same in the present format.
func bodies(t testing.TB) (all [][]byte) {
	path := storetest.New(t, "sqlite")
	check(t, os.WriteFile(path, must(os.ReadFile("../../testdata/format1.db")), 0o600))
	db := must(sql.Open("sqlite", path))
	defer db.Close()
	rows := must(db.QueryContext(t.Context(), `SELECT data FROM repel_records UNION ALL SELECT data FROM repel_receipts`))
	defer rows.Close()
	for rows.Next() {
		var old []byte
		check(t, rows.Scan(&old))
		old = old[:len(old)-4]
		present := must(encode(must(decode(sealed(old), 0, 0)), 0, 0))
		all = append(all, old, present[:len(present)-4])
	}
	check(t, rows.Err())
	return all
}

func sealed(body []byte) []byte {
	return binary.LittleEndian.AppendUint32(bytes.Clone(body), checksum(body, 0, 0))
}

func TestEveryFlippedBitAndTruncationIsNoticed(t *testing.T) {
	for _, body := range bodies(t) {
		data := sealed(body)
		for bit := range 8 * len(data) {
			flipped := bytes.Clone(data)
			flipped[bit/8] ^= 1 << (bit % 8)
			for _, damaged := range [][]byte{flipped, data[:bit/8]} {
				if _, err := decode(damaged, 0, 0); !errors.Is(err, ErrDamaged) {
					t.Fatalf("%x, bit %d: got %v", body, bit, err)
				}
			}
		}
	}
}

// A session keeps every digest, so one that shared memory with its record would keep all of that.
func TestDigestIsACopy(t *testing.T) {
	for _, body := range bodies(t) {
		data := sealed(body)
		r := must(decode(data, 0, 0))
		digest := bytes.Clone(r.Digest)
		clear(data)
		if !bytes.Equal(r.Digest, digest) {
			t.Fatalf("a record in format %d shares its digest", body[0])
		}
	}
}

func TestNewerRecordIsRefused(t *testing.T) {
	withLaterField := func(m proto.Message) {
		m.ProtoReflect().SetUnknown(protowire.AppendVarint(protowire.AppendTag(nil, 99, protowire.VarintType), 1))
	}
	for title, change := range map[string]func(*record){
		"a field of the record": func(r *record) { withLaterField(r) },
		"a setting":             func(r *record) { withLaterField(r.Session.Settings) },
		"a kind of parameter":   func(r *record) { withLaterField(r.Session.Space.Parameters[1]) },
		"a field of a point":    func(r *record) { withLaterField(r.Points[0]) },
		"a kind of record":      func(r *record) { r.Kind = 99 },
		"a kernel":              func(r *record) { r.Session.Settings.Kernel = &pb.Kernel{Base: 99} },
		"an engine":             func(r *record) { r.Points[0].Engine = 99 },
	} {
		r := &record{Session: &pb.Session{Space: cube(2), Settings: &pb.Settings{}}, Points: []*pb.Point{{}}}
		must(decode(must(encode(r, 1, 1)), 1, 1))
		change(r)
		if _, err := decode(must(encode(r, 1, 1)), 1, 1); !errors.Is(err, ErrNewer) {
			t.Errorf("%s: got %v", title, err)
		}
	}
	if _, err := decode(sealed([]byte{format + 1}), 0, 0); !errors.Is(err, ErrNewer) {
		t.Errorf("a format: got %v", err)
	}
}

// storeLog writes a session's records as another release might have.
func storeLog(t *testing.T, store journal.Store, name Name, key journal.Key, records ...*record) {
	check(t, store.Create(t.Context(), name, key, "", must(encode(records[0], key, 1)), 1000))
	for i, r := range records[1:] {
		seq := int64(i + 2)
		check(t, store.Append(key, journal.Record{Seq: seq, Data: must(encode(r, key, seq)), Updates: r.Kind == storedpb.Kind_KIND_UPDATE}))
	}
}

func TestLoadingDoesNotValidate(t *testing.T) {
	empty := cube(1)
	empty.Constraints = []*pb.Constraint{{Coefficients: map[string]float64{"x0": 1}, Upper: -1}}
	update := func(s *pb.Settings) *record {
		return &record{Kind: storedpb.Kind_KIND_UPDATE, Session: &pb.Session{Settings: s}}
	}
	for title, c := range map[string]struct {
		space     *pb.Space
		later     []*record
		objection string
	}{
		"space":               {empty, nil, "space.constraints"},
		"settings":            {cube(1), []*record{update(&pb.Settings{Noise: -1})}, "settings.noise"},
		"superseded settings": {cube(1), []*record{update(&pb.Settings{Noise: -1}), update(nil)}, ""},
		"point": {
			cube(1), []*record{{Kind: storedpb.Kind_KIND_ADD, Points: []*pb.Point{{Id: 2, Coordinates: []float64{1e300}}}}}, "point 2",
		},
	} {
		t.Run(title, func(t *testing.T) {
			ctx, name, store := t.Context(), Name{Tenant: "lab", ID: "s"}, openStore(t, "memory")
			first := &pb.DrawRequest{Count: 1, RequestId: "first"}
			drawn := &record{Kind: storedpb.Kind_KIND_DRAW, RequestId: "first", Digest: newRequest(first).digest, Points: []*pb.Point{{Id: 1, Coordinates: []float64{0.5}}}}
			storeLog(t, store, name, 1, append([]*record{{Kind: storedpb.Kind_KIND_CREATE, Session: &pb.Session{Space: c.space}}, drawn}, c.later...)...)

			m := newManager(store)
			if s := must(m.Get(ctx, name, nil)).GetSession(); !proto.Equal(s.GetSpace(), c.space) || (s.GetResolvedKernel() == nil) != (c.objection != "") {
				t.Errorf("the session is %v", s)
			}
			if repeat := must(m.Draw(ctx, name, first)); !proto.Equal(repeat.Points[0], drawn.Points[0]) {
				t.Errorf("the repeat got %v", repeat)
			}
			check(t, m.Report(ctx, name, report(7)))
			if points, _, err := m.Points(ctx, name, nil, 0, 9); err != nil || points[0].GetValue() != 7 {
				t.Errorf("the points are %v, %v", points, err)
			}
			_, err := m.Draw(ctx, name, &pb.DrawRequest{Count: 1})
			if c.objection == "" {
				check(t, err)
			} else if !errors.Is(err, sampler.ErrUnsupported) || !strings.Contains(err.Error(), c.objection) {
				t.Errorf("a draw got %v, want an objection to %s", err, c.objection)
			}
			if title == "settings" {
				must(m.Update(ctx, name, &pb.UpdateSessionRequest{}, func(s *pb.Session) (*pb.Session, error) { return &pb.Session{Space: s.Space}, nil }))
				must(newManager(store).Draw(ctx, name, &pb.DrawRequest{Count: 1}))
			}
		})
	}
}

// FuzzDecode gives its input a valid checksum, to reach the decoders and the replay behind them.
func FuzzDecode(f *testing.F) {
	for _, body := range bodies(f) {
		f.Add(body)
	}
	m := newManager(openStore(f, "memory"))
	f.Fuzz(func(t *testing.T, body []byte) {
		r, err := decode(sealed(body), 0, 0)
		if err != nil {
			if !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrNewer) {
				t.Fatal(err)
			}
			return
		}
		// Format 1 can hold text that is not UTF-8, though no request could have put it there.
		if data, err := encode(r, 0, 0); err == nil {
			if again, err := decode(data, 0, 0); err != nil || !proto.Equal(again, r) {
				t.Fatalf("the record does not survive another round: %v", err)
			}
		}
		if r.Kind == storedpb.Kind_KIND_CREATE {
			m.reopen(&entry{}, r.Session).bytes()
			return
		}
		s := m.reopen(&entry{}, &pb.Session{Space: cube(2)})
		adds := r.Kind == storedpb.Kind_KIND_DRAW || r.Kind == storedpb.Kind_KIND_ADD
		if err := s.sampler.Replay(func() error { return s.apply(r) }); err == nil && adds && s.sampler.Len() != len(r.Points) {
			t.Fatalf("replaying %d points left %d", len(r.Points), s.sampler.Len())
		}
	})
}
