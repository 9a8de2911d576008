package server

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protopath"
	"google.golang.org/protobuf/reflect/protorange"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"

	pb "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/storetest"
)

var newFixture = flag.String("new-fixture", "", "write testdata/`NAME`.db and .txt in the present format; released fixtures never change")

// A fixture is a store and the calls that made it, with reads at the end. Every change
// has a request id, so repeating the calls reads every record and must give the same answers.
func fixtures(t *testing.T) (names []string) {
	for _, db := range must(filepath.Glob("testdata/*.db"))(t) {
		names = append(names, strings.TrimSuffix(db, ".db"))
	}
	if len(names) == 0 {
		t.Fatal("there are no fixtures")
	}
	return names
}

type exchange struct{ method, request, reply string }

func exchangesOf(t *testing.T, fixture string) (all []exchange) {
	for text := range strings.SplitSeq(string(must(os.ReadFile(fixture+".txt"))(t)), "\n\n") {
		call, reply, _ := strings.Cut(text, "\n=>")
		method, request, _ := strings.Cut(call, " ")
		all = append(all, exchange{method, request, reply})
	}
	return all
}

func TestStoredFixtures(t *testing.T) {
	if *newFixture != "" {
		writeFixture(t, filepath.Join("testdata", *newFixture))
	}
	for _, name := range fixtures(t) {
		t.Run(filepath.Base(name), func(t *testing.T) {
			path := storetest.New(t, "sqlite")
			if err := os.WriteFile(path, must(os.ReadFile(name+".db"))(t), 0o600); err != nil {
				t.Fatal(err)
			}
			r := start(t, Config{Store: path})
			repeatCalls(t, r, exchangesOf(t, name))

			// Each session goes on, in the present format, and the longer logs open too.
			points := func(s *pb.Session) []*pb.Point {
				return must(r.ListPoints(t.Context(), &pb.ListPointsRequest{SessionId: s.GetId(), SpaceVersion: &s.SpaceVersion}))(t).GetPoints()
			}
			held := map[*pb.Session][]*pb.Point{}
			for _, s := range must(r.ListSessions(t.Context(), &pb.ListSessionsRequest{}))(t).GetSessions() {
				before := points(s)
				drawn := must(r.Draw(t.Context(), &pb.DrawRequest{SessionId: s.GetId(), Count: 1, SpaceVersion: &s.SpaceVersion}))(t).GetPoints()
				if drawn[0].GetId() <= before[len(before)-1].GetId() {
					t.Errorf("%s goes on with %v", s.GetId(), drawn)
				}
				held[s] = append(before, drawn...)
			}
			r.halt()
			r = start(t, Config{Store: path})
			for s, want := range held {
				wantPoints(t, points(s), want)
			}
			// A deletion turns the first record into a receipt of the present format.
			must(r.DeleteSession(t.Context(), &pb.DeleteSessionRequest{SessionId: "s"}))(t)
			r.halt()
			repeatCalls(t, start(t, Config{Store: path}), exchangesOf(t, name)[:1])
		})
	}
}

func repeatCalls(t *testing.T, r *running, exchanges []exchange) {
	for _, e := range exchanges {
		got, want := must(r.call(e.method, e.request))(t).ProtoReflect(), dynamicpb.NewMessage(methodNamed(e.method).Output())
		if err := prototext.Unmarshal([]byte(e.reply), want); err != nil {
			t.Fatal(err)
		}
		if e.method == "CreateSession" { // whose resolved kernel is computed anew
			for _, reply := range []protoreflect.Message{got, want} {
				session := reply.Mutable(reply.Descriptor().Fields().ByName("session")).Message()
				session.Clear(session.Descriptor().Fields().ByName("resolved_kernel"))
			}
		}
		_ = protorange.Range(got, func(at protopath.Values) error {
			// The releases that wrote the first fixtures did not report it.
			if f := at.Index(-1).Step.FieldDescriptor(); f != nil && f.Name() == "resolved_selection" && !strings.Contains(e.reply, "resolved_selection") {
				at.Index(-2).Value.Message().Clear(f)
			}
			return nil
		})
		if !proto.Equal(got.Interface(), want) { // wantSame would pass over the times
			t.Errorf("%s %s\ngot  %v\nwant %v", e.method, e.request, got.Interface(), want)
		}
	}
	if changes := r.metric("repel_store_changes_total"); changes != 0 {
		t.Errorf("the repeats stored %v changes", changes)
	}
}

// So a release cannot record its API without a fixture that uses what is new in it.
func TestFixturesUseEveryReleasedField(t *testing.T) {
	type use struct {
		name   protoreflect.FullName
		number protoreflect.EnumNumber
	}
	used := map[use]bool{}
	for _, name := range fixtures(t) {
		for _, e := range exchangesOf(t, name) {
			_ = protorange.Range(requestOf(t, e.method, e.request).ProtoReflect(), func(at protopath.Values) error {
				if f := at.Index(-1).Step.FieldDescriptor(); f != nil {
					used[use{name: f.FullName()}] = true
					if f.Enum() != nil {
						used[use{f.Enum().FullName(), at.Index(-1).Value.Enum()}] = true
					}
				}
				return nil
			})
		}
	}
	var wantUsed func(protoreflect.MessageDescriptor)
	wantUsed = func(m protoreflect.MessageDescriptor) {
		for i := range m.Fields().Len() {
			f := m.Fields().Get(i)
			if !used[use{name: f.FullName()}] {
				t.Errorf("no fixture sets %s", f.FullName())
			}
			for j := 1; f.Enum() != nil && j < f.Enum().Values().Len(); j++ {
				if v := f.Enum().Values().Get(j); !used[use{f.Enum().FullName(), v.Number()}] {
					t.Errorf("no fixture uses %s", v.Name())
				}
			}
			if f.Message() != nil && !f.IsMap() {
				wantUsed(f.Message())
			}
		}
	}
	image := &descriptorpb.FileDescriptorSet{}
	if err := proto.Unmarshal(must(os.ReadFile("../proto/released.binpb"))(t), image); err != nil {
		t.Fatal(err)
	}
	methods := must(must(protodesc.NewFiles(image))(t).FindDescriptorByName("repel.v1.SamplerService"))(t).(protoreflect.ServiceDescriptor).Methods()
	for i := range methods.Len() {
		if request := methods.Get(i).Input(); request.Fields().ByName("request_id") != nil {
			wantUsed(request)
		}
	}
}

func writeFixture(t *testing.T, name string) {
	if _, err := os.Stat(name + ".db"); err == nil {
		t.Fatalf("%s.db exists", name)
	}
	r := start(t, Config{Store: name + ".db"})
	var exchanges []string
	read := func(method, request string) {
		reply := prototext.MarshalOptions{}.Format(must(r.call(method, request))(t))
		exchanges = append(exchanges, strings.TrimSpace(method+" "+request+"\n=> "+reply))
	}
	change := func(method, request string) { read(method, withID(request, len(exchanges))) }

	for _, c := range history {
		change(c.method, c.request)
	}
	change("CreateSession", `session {id: "mixed" `+cube(1)+`}`)
	change("DeleteSession", `session_id: "mixed"`)
	change("CreateSession", `session {id: "mixed" `+mixedSpace+`}`)
	change("Draw", `session_id: "mixed" count: 3`)
	change("CreateSession", `session {id: "kernels" seed: 18446744073709551615 `+cube(1)+` settings {kernel {lengthscales: 1}}}`)
	chunked := withID(`session_id: "kernels" count: 20`, len(exchanges))
	if err := r.streamError(text[pb.DrawRequest]("%s", chunked), 0); err != nil {
		t.Fatal(err)
	}
	read("Draw", chunked)
	settings := []string{
		`kernel {matrix: 0.01 variance: 2} noise: 0.1 engine: ENGINE_THINNING selection: SELECTION_SAMPLE quality {}`,
		`kernel {family: KERNEL_FAMILY_NYSTROM rank: 6 base: KERNEL_FAMILY_PRODUCT_MATERN52} engine: ENGINE_INVERSE_CDF`,
		`kernel {family: KERNEL_FAMILY_FOURIER rank: 7}`,
		`kernel {family: KERNEL_FAMILY_POLYNOMIAL degree: 3}`,
		`selection: SELECTION_JOINT sweeps: 2`,
		`selection: SELECTION_MIN_ERROR best_of: 4`,
		`selection: SELECTION_MAX_VARIANCE quality {mixture {components {weight: 2 mean: 0.25 widths: 0.5}}}`,
	}
	for family := pb.KernelFamily_KERNEL_FAMILY_SE; family <= pb.KernelFamily_KERNEL_FAMILY_PRODUCT_MATERN52; family++ {
		settings = slices.Insert(settings, 0, fmt.Sprintf(`kernel {family: %v}`, family))
	}
	for _, s := range settings {
		change("UpdateSession", `session_id: "kernels" update_mask {paths: "*"} settings {`+s+`}`)
		change("Draw", `session_id: "kernels" count: 1`)
	}
	// Output fields are ignored, and so is the order of a mask.
	change("CreateSession", `session {id: "corners" seed: 0 resolved_kernel {} point_count: 1 saturated: true approximation_error: 1 create_time {seconds: 1 nanos: 1}
		space {parameters {name: "a" integer {lower: 1 upper: 4503599627370496 log: true}} parameters {name: "b" integer {lower: -9 upper: 9 step: 3}}
			parameters {name: "c" real {lower: -0.0 upper: 1e300}}} settings {}}`)
	change("Draw", `session_id: "corners" count: 2 candidates {locations {coordinates: [1, 0, 0]} locations {coordinates: [9, 3, 1]} locations {coordinates: [9, 6, 1]} weights: [1, 0, 2]}`)
	change("AddPoints", `session_id: "corners" points {id: 9 coordinates: [1, 2, 3] value: 0 variance: 1 engine: ENGINE_THINNING candidate_index: 0} points {coordinates: [2, 2, -0.0]}`)
	change("UpdateSession", `session_id: "corners" settings {noise: 0.5 kernel {lengthscales: [1, 2, 3] variance: 4}} update_mask {paths: ["noise", "kernel.lengthscales", "noise"]}`)
	change("UpdateSession", `session_id: "corners" settings {sweeps: 3 kernel {}}`)
	for _, empty := range []string{"AddPoints", "RemovePoints", "ReportValues", "UpdateSession"} {
		change(empty, `session_id: "corners"`)
	}
	change("CreateSession", `session {id: "saturated" seed: 1 `+cube(1)+` settings {kernel {lengthscales: 5}}}`)
	change("Draw", `session_id: "saturated" count: 12`)
	change("UpdateSession", `session_id: "saturated" settings {best_of: 2}`)
	change("CreateSession", `session {`+cube(1)+`}`) // whose id comes from the request id
	change("DeleteSession", fmt.Sprintf(`session_id: %q`, regexp.MustCompile(`s-\w+`).FindString(exchanges[len(exchanges)-1])))

	change("CreateSession", `session {id: "structured" markov_chain: true server_too_old: true `+structuredSpace()+`}`)
	change("Draw", `session_id: "structured" count: 3`)
	change("CreateSession", `session {id: "campaign" seed: 1 settings {goal: GOAL_MINIMIZE selection: SELECTION_LATIN} space {
		parameters {name: "a" categorical {names: ["True", "(1, 2)"] literals: ["True", "(1, 2)"]}}
		parameters {name: "b" real {upper: 1} when {parameter: "a" categories: "True"}} parameters {name: "c" real {upper: 1}}}}`)
	change("Draw", `session_id: "campaign" count: 9`)
	change("ReportValues", `session_id: "campaign" point_ids: [1, 2, 3, 4, 5, 6, 7, 8] values: [3, 1, 4, nan, 5, 9, -inf, 6]`)
	change("AddPoints", `session_id: "campaign" points {coordinates: [1, nan, 0.5] failed: true in_box: true engine: ENGINE_SURROGATE}
		points {coordinates: [0, 0.5, 0.5] value: inf engine: ENGINE_ANNEALING} points {coordinates: [0, 1, 1] engine: ENGINE_MARKOV_CHAIN}`)
	change("Draw", `session_id: "campaign" count: 2 box {lower: [0, nan, 0.5] upper: [1, nan, 1]}`)
	for _, goal := range []string{"GOAL_MAXIMIZE", "GOAL_LEARN"} {
		change("UpdateSession", `session_id: "campaign" settings {goal: `+goal+`}`)
		change("Draw", `session_id: "campaign" count: 1 candidates {box {lower: [0, 0, 0] upper: [0, 1, 0.5]}
			locations {coordinates: [0, 0.1, 0.2]} locations {coordinates: [0, 0.3, 0.4]} locations {coordinates: [1, nan, 0.1]}}`)
	}

	// Unnamed values become one of several outcomes, whose results come in parts.
	change("CreateSession", `session {id: "outcomes" seed: 1 `+cube(2)+` settings {goal: GOAL_MAXIMIZE noise_sd: 0.5 replicates: true}}`)
	change("Draw", `session_id: "outcomes" count: 8`)
	change("ReportValues", `session_id: "outcomes" point_ids: [1, 2, 3, 4, 5, 6] values: [3, 1, 4, nan, 5, 9]`)
	change("UpdateSession", `session_id: "outcomes" update_mask {paths: "*"} settings {replicates: true value_name: "yield"
		outcomes {name: "yield" goal: GOAL_MAXIMIZE noise_sd: 0.5} outcomes {name: "cost" goal: GOAL_MINIMIZE upper: 8 noise_sd: 0}
		outcomes {name: "ph" target: 0} outcomes {name: "purity" lower: 0 upper: 100} outcomes {name: "colour"}}`)
	change("ReportValues", `session_id: "outcomes" point_ids: [1, 2, 3, 5, 6, 7, 8]
		results {`+entries("values", `"cost" 2`, `"ph" 0`, `"purity" 98`)+`} results {`+entries("values", `"cost" 7`, `"ph" -1`, `"purity" -3`)+`}
		results {`+entries("values", `"yield" nan`, `"colour" 1`)+`} results {`+entries("values", `"cost" inf`)+`}
		results {`+entries("values", `"cost" 9`, `"ph" 2`, `"purity" 50`)+`} results {`+entries("values", `"cost" nan`)+`} results {}`)
	change("AddPoints", `session_id: "outcomes" points {coordinates: [0.5, 0.5] `+entries("results", `"yield" 6`, `"cost" 1`, `"ph" nan`)+`}
		points {coordinates: [0.5, 0.5] failed: true `+entries("results", `"yield" 2`)+`}`)
	change("Draw", `session_id: "outcomes" count: 2`)
	change("ReportValues", `session_id: "outcomes" point_ids: 4 values: nan`)

	// Points 1 and 2 expire at the next call. In the end the time is so long that no other will, and only the store says that these did.
	change("CreateSession", `session {id: "notes" seed: 1 resolved_selection: SELECTION_JOINT space_version: 9 `+cube(1)+`
		settings {fail_after: 3600.5} `+entries("labels", `"owner" "Zoë"`, `"site" "A"`)+`}`)
	change("AddPoints", `session_id: "notes" points {coordinates: 0.1 create_time {seconds: 1000 nanos: 1000} `+entries("labels", `"well" "A1"`)+`}
		points {coordinates: 0.2 create_time {seconds: 2000}} points {coordinates: 0.3 value: 1 create_time {seconds: 3000} report_time {seconds: 4000}}
		points {coordinates: 0.4 failed: true expired: true}`)
	change("Draw", `session_id: "notes" count: 3 `+entries("labels", `"plate" "1"`, `"by" "robot"`))
	change("ReportValues", `session_id: "notes" point_ids: [2, 5] values: [2, 3] labels {`+entries("texts", `"late" "yes"`)+`} labels {}`)
	change("ReportValues", `session_id: "notes" point_ids: 6 labels {`+entries("texts", `"plate" "2"`, `"by" ""`)+`}`)
	change("UpdateSession", `session_id: "notes" settings {fail_after: 1e10} `+entries("labels", `"site" ""`, `"stage" "2"`))

	// The parameters change places, a new category comes first, and a new parameter gets its earlier value. Then a range grows.
	change("CreateSession", `session {id: "changed" seed: 1 settings {kernel {lengthscales: [0.5, 0.25, 1]}} space {
		parameters {name: "ligand" categorical {names: ["A", "B", "C"] descriptors {values: [1, 5]} descriptors {values: [2, 3]} descriptors {values: [4, 4]}}}
		parameters {name: "heat" real {upper: 100}} parameters {name: "hours" levels {values: [1, 2, 4]}}}}`)
	plate := `session_id: "changed" count: 3 same: "heat" exclude {parameter: "ligand" categories: "B"} exclude {parameter: "hours" values: 4} request_id: "plate"`
	must(r.call("Draw", plate))(t)
	change("AddPoints", `session_id: "changed" space_version: 0 points {coordinates: [1, 50, 4] value: 1}`)
	others := `parameters {name: "stir" integer {upper: 9}} parameters {name: "hours" levels {values: [1, 2, 4]}}
		parameters {name: "ligand" categorical {names: ["D", "A", "B", "C"] descriptors {values: 0} descriptors {values: 1} descriptors {values: 2} descriptors {values: 4}}}`
	change("UpdateSession", `session_id: "changed" space_version: 0 `+entries("earlier", `"stir" 3`)+`
		space {parameters {name: "heat" real {upper: 100}} `+others+`} settings {kernel {lengthscales: [0.25, 2, 1, 0.5]}}`)
	change("UpdateSession", `session_id: "changed" space_version: 1
		space {parameters {name: "heat" real {upper: 200}} `+others+` constraints {coefficients {key: "heat" value: 1} upper: 150}}`)
	change("UpdateSession", `session_id: "changed" space_version: 2 settings {noise: 0.01}`)
	read("Draw", plate+` space_version: 2`)
	change("Draw", `session_id: "changed" space_version: 2 count: 2`)

	read("ListSessions", ``)
	for _, s := range must(r.ListSessions(t.Context(), &pb.ListSessionsRequest{}))(t).GetSessions() {
		read("GetSession", fmt.Sprintf(`session_id: %q brief: true`, s.GetId()))
		read("ListPoints", fmt.Sprintf(`session_id: %q space_version: %d`, s.GetId(), s.GetSpaceVersion()))
	}
	r.halt()

	if err := os.WriteFile(name+".txt", []byte(strings.Join(exchanges, "\n\n")+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
}

// entries spells a map field, from pairs of a key and a value with a space between them.
func entries(field string, pairs ...string) (text string) {
	for _, pair := range pairs {
		key, value, _ := strings.Cut(pair, " ")
		text += fmt.Sprintf(`%s {key: %s value: %s} `, field, key, value)
	}
	return text
}
