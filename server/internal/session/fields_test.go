package session

import (
	"fmt"
	"regexp"
	"testing"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protopath"
	"google.golang.org/protobuf/reflect/protorange"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/repel-dpp/repel/internal/convert"
	"github.com/repel-dpp/repel/internal/enum"
	"github.com/repel-dpp/repel/kernels"
	pb "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/server/internal/journal"
	"github.com/repel-dpp/repel/server/internal/storedpb"
)

// These tests walk the API's descriptors, so that they cover a new field as soon as it is declared.

// A variant is a message that has one value in one field, at any depth, and the same message without that field.
type variant[M proto.Message] struct {
	path          string
	with, without M
}

// variants gives two values to each number and string, and every value to each enum.
func variants[M proto.Message](empty M) (all []variant[M]) {
	fields := empty.ProtoReflect().Descriptor().Fields()
	for i := range fields.Len() {
		f := fields.Get(i)
		holding := func(v protoreflect.Value) M {
			m := empty.ProtoReflect().New()
			switch {
			case f.IsList():
				m.Mutable(f).List().Append(v)
			case f.IsMap():
				m.Mutable(f).Map().Set(samples(f.MapKey())[0].MapKey(), v)
			default:
				m.Set(f, v)
			}
			return m.Interface().(M)
		}
		if f.Message() == nil || f.IsMap() {
			for _, v := range samples(f) {
				all = append(all, variant[M]{fmt.Sprint(f.Name(), "=", v), holding(v), empty})
			}
			continue
		}
		element := empty.ProtoReflect().NewField(f)
		if f.IsList() {
			element = element.List().NewElement()
		}
		if f.Message().Fields().Len() == 0 { // its presence is all that it says
			all = append(all, variant[M]{string(f.Name()), holding(element), empty})
		}
		for _, v := range variants(element.Message().Interface()) {
			with, without := protoreflect.ValueOf(v.with.ProtoReflect()), protoreflect.ValueOf(v.without.ProtoReflect())
			all = append(all, variant[M]{fmt.Sprint(f.Name(), ".", v.path), holding(with), holding(without)})
		}
	}
	return all
}

func samples(f protoreflect.FieldDescriptor) (values []protoreflect.Value) {
	if f.IsMap() {
		f = f.MapValue()
	}
	if e := f.Enum(); e != nil {
		for i := 1; i < e.Values().Len(); i++ {
			values = append(values, protoreflect.ValueOf(e.Values().Get(i).Number()))
		}
		return values
	}
	for _, v := range map[protoreflect.Kind][]any{
		protoreflect.BoolKind: {true}, protoreflect.StringKind: {"a", "b"}, protoreflect.BytesKind: {[]byte("a"), []byte("b")}, protoreflect.DoubleKind: {0.1, 2.5},
		protoreflect.Int32Kind: {int32(3), int32(4)}, protoreflect.Int64Kind: {int64(3), int64(1 << 40)}, protoreflect.Uint64Kind: {uint64(3), uint64(1 << 63)},
	}[f.Kind()] {
		values = append(values, protoreflect.ValueOf(v))
	}
	if values == nil {
		panic(fmt.Sprint("no samples for ", f.FullName()))
	}
	return values
}

// wantAllCount checks that each variant changes the result, and that no two change it alike.
// The paths that match ignored must not change it.
func wantAllCount[M proto.Message](t *testing.T, empty M, result func(M) any, ignored string) {
	t.Helper()
	seen := map[string]string{}
	for _, v := range variants(empty) {
		got := fmt.Sprintf("%+v", result(v.with))
		counts, ignore := got != fmt.Sprintf("%+v", result(v.without)), regexp.MustCompile(`^(`+ignored+`)(=|\.|$)`).MatchString(v.path)
		// These land where a field of the same name does, and the fields beside them tell the two apart.
		if regexp.MustCompile(`^(parameters.levels.log|candidates.box)`).MatchString(v.path) {
			got += " again"
		}
		switch other, taken := seen[got]; {
		case counts == ignore:
			t.Errorf("%T: %s counts: %v, want %v", empty, v.path, counts, !ignore)
		case counts && taken:
			t.Errorf("%T: %s and %s give the same, %s", empty, v.path, other, got)
		case counts:
			seen[got] = v.path
		}
	}
}

func TestEveryFieldIsConverted(t *testing.T) {
	wantAllCount(t, &pb.Space{}, func(sp *pb.Space) any { return convert.Space(sp) }, "parameters.categorical.literals")
	wantAllCount(t, &pb.Settings{}, func(s *pb.Settings) any { return convert.Settings(s) }, "selection=1|fail_after") // the default, and what the sampler has no clock for
	wantAllCount(t, &pb.DrawRequest{}, func(r *pb.DrawRequest) any { return convert.DrawOptions(r) }, "session_id|count|request_id|labels|space_version")
	wantAllCount(t, &pb.IntegrateRequest{}, func(r *pb.IntegrateRequest) any { return convert.Estimator(r.GetEstimator()) }, "session_id|omit_weights")
	for _, v := range variants(&pb.Kernel{}) {
		if got := convert.KernelMessage(convert.Kernel(v.with)); !proto.Equal(got, v.with) {
			t.Errorf("kernel.%s comes back as %v", v.path, got)
		}
	}
	for _, v := range variants(&pb.Point{}) {
		noted := regexp.MustCompile(`^(labels|create_time|report_time|expired)`).MatchString(v.path)
		if got := convert.PointMessages(convert.Points([]*pb.Point{v.with}))[0]; !proto.Equal(got, v.with) && !noted {
			t.Errorf("point.%s comes back as %v", v.path, got)
		}
	}
}

// Conversion pairs each value of the API with one of the sampler's, so equal numbers leave none out.
func TestAPIHasEveryKernelAndSelection(t *testing.T) {
	if have, want := len(pb.KernelFamily_name), len(enum.Values[kernels.Family]()); have != want {
		t.Errorf("the API has %d families, and the sampler %d", have, want)
	}
	if have, want := len(pb.Selection_name)-1, len(enum.Values[sampler.Selection]()); have != want {
		t.Errorf("the API has %d selections, and the sampler %d", have, want)
	}
}

// Few of these sessions are valid, which must not keep them from loading.
func TestEveryFieldIsStored(t *testing.T) {
	var sessions []*pb.Session
	for _, v := range variants(&pb.Space{}) {
		sessions = append(sessions, &pb.Session{Space: v.with})
	}
	for _, v := range variants(&pb.Settings{}) {
		sessions = append(sessions, &pb.Session{Space: cube(1), Settings: v.with}, &pb.Session{Space: cube(1), Settings: v.without})
	}
	store := openStore(t, "memory")
	m := newManager(store)
	for i, want := range sessions {
		created := []*record{{Kind: storedpb.Kind_KIND_CREATE, Session: want}}
		updated := []*record{
			{Kind: storedpb.Kind_KIND_CREATE, Session: &pb.Session{Space: want.GetSpace()}},
			{Kind: storedpb.Kind_KIND_UPDATE, Session: &pb.Session{Settings: want.GetSettings()}},
		}
		for j, log := range [][]*record{created, updated} {
			name := Name{Tenant: fmt.Sprint(i, "-", j), ID: "s"}
			storeLog(t, store, name, journal.Key(1+2*i+j), log...)
			found := []*pb.Session{must(m.Get(t.Context(), name, nil)).GetSession()}
			check(t, m.List(t.Context(), name.Tenant, "", 1, func(s *pb.Session) bool { found = append(found, s); return true }))
			for _, got := range found[:2] {
				if !proto.Equal(&pb.Session{Space: got.GetSpace(), Settings: got.GetSettings()}, want) {
					t.Errorf("got %v, want %v", got, want)
				}
			}
		}
	}
}

func TestEveryFieldIsDigested(t *testing.T) {
	for _, c := range []struct {
		empty   changeRequest
		ignored string // the ids, and output fields
	}{
		{&pb.CreateSessionRequest{}, `session\.(id|resolved_kernel|point_count|saturated|approximation_error|create_time)`},
		{&pb.UpdateSessionRequest{}, "session_id"},
		{&pb.DeleteSessionRequest{}, "session_id"},
		{&pb.DrawRequest{}, "session_id"},
		{&pb.AddPointsRequest{}, `session_id|points\.(id|variance|engine|candidate_index)`},
		{&pb.RemovePointsRequest{}, "session_id"},
		{&pb.ReportValuesRequest{}, "session_id"},
	} {
		wantAllCount(t, c.empty, func(r changeRequest) any {
			r = proto.CloneOf(r)
			m := r.ProtoReflect()
			m.Set(m.Descriptor().Fields().ByName("request_id"), protoreflect.ValueOf("r"))
			if session := m.Descriptor().Fields().ByName("session"); session != nil {
				m.Mutable(session) // which is required
			}
			return newRequest(r).digest
		}, `request_id|(session\.)?space_version|`+c.ignored)
		// Were all these fields newer than format 1, they would count with no code of their own.
		wantAllCount(t, c.empty, func(r changeRequest) any { return laterFields(r.ProtoReflect(), nil) }, `(session\.)?space_version`)
	}
}

func TestEveryUnknownEnumValueIsRefused(t *testing.T) {
	for _, v := range variants(&record{}) {
		changed := false
		_ = protorange.Range(v.with.ProtoReflect(), func(at protopath.Values) error {
			if f := at.Index(-1).Step.FieldDescriptor(); f != nil && f.Enum() != nil {
				at.Index(-2).Value.Message().Set(f, protoreflect.ValueOfEnum(99))
				changed = true
			}
			return nil
		})
		if _, err := decode(must(encode(v.with, 1, 1)), 1, 1); (err != nil) != changed {
			t.Errorf("{%v} got %v", v.with, err)
		}
	}
}

// The spelling of later fields is stored, by way of digests, so it must never change.
func TestSpellingOfLaterFields(t *testing.T) {
	s := &pb.Session{}
	check(t, prototext.Unmarshal([]byte(`
		space {parameters {name: "old"} parameters {categorical {names: ["a", ""]}} constraints {coefficients [{key: "y" value: 1e21}, {key: "x" value: -0.1}]}}
		settings {noise: 1 selection: SELECTION_JOINT quality {wsabi {}}}`), s))
	if got := laterFields(s.ProtoReflect(), lastFields1); len(got) != 0 {
		t.Errorf("format 1 had all these fields, but got %q", got)
	}
	earlier := lastFields{"Session": 9, "Space": 1, "Parameter": 3, "Settings": 2}
	const want = "\x04\x00%\x02\x011\f\b\x00\t\x02\x010\x01a\x02\x011\x00\x04\x010\x11\x02\x01x\x04-0.1\x02\x01y\x051e+21" + // the space
		"\b\x00\n\x06\x00\x012\x0e\x00\x03\x04\x00\x00" // the settings
	if got := laterFields(s.ProtoReflect(), earlier); string(got) != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
