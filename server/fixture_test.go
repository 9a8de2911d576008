package server

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"

	pb "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/storetest"
)

var newFixture = flag.String("new-fixture", "", "write testdata/`NAME`.db and .txt in the present format; released fixtures never change")

// A fixture is a store and the calls that made it, with reads at the end. Every change
// has a request id, so repeating the calls reads every record and must give the same answers.
func TestStoredFixtures(t *testing.T) {
	if *newFixture != "" {
		writeFixture(t, filepath.Join("testdata", *newFixture))
	}
	for _, name := range []string{"testdata/format1"} {
		path := storetest.New(t, "sqlite")
		if err := os.WriteFile(path, must(os.ReadFile(name+".db"))(t), 0o600); err != nil {
			t.Fatal(err)
		}
		r := start(t, Config{Store: path})
		for exchange := range strings.SplitSeq(string(must(os.ReadFile(name+".txt"))(t)), "\n\n") {
			call, reply, _ := strings.Cut(exchange, "\n=>")
			method, request, _ := strings.Cut(call, " ")
			got, want := must(r.call(method, request))(t).ProtoReflect(), dynamicpb.NewMessage(methodNamed(method).Output())
			if err := prototext.Unmarshal([]byte(reply), want); err != nil {
				t.Fatal(err)
			}
			if method == "CreateSession" { // whose resolved kernel is computed anew
				for _, reply := range []protoreflect.Message{got, want} {
					session := reply.Mutable(reply.Descriptor().Fields().ByName("session")).Message()
					session.Clear(session.Descriptor().Fields().ByName("resolved_kernel"))
				}
			}
			wantSame(t, got.Interface(), want)
		}
		if changes := r.metric("repel_store_changes_total"); changes != 0 {
			t.Errorf("the repeats stored %v changes", changes)
		}
		for _, s := range must(r.ListSessions(t.Context(), &pb.ListSessionsRequest{}))(t).GetSessions() {
			held := r.points(s.GetId())
			if p := r.draw(s.GetId(), 1, "")[0]; p.GetId() <= held[len(held)-1].GetId() {
				t.Errorf("%s goes on with %v", s.GetId(), p)
			}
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
	read("ListSessions", ``)
	for _, id := range []string{"s", "mixed", "kernels"} {
		read("ListPoints", fmt.Sprintf(`session_id: %q`, id))
	}
	r.halt()

	if err := os.WriteFile(name+".txt", []byte(strings.Join(exchanges, "\n\n")+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
}
