package gateway

import (
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	pb "github.com/repel-dpp/repel/proto/repel/v1"
)

func TestWhatStandsForNaNIsRefusedWithAdvice(t *testing.T) {
	for body, m := range map[string]proto.Message{
		`{"points": [{"coordinates": [1, @]}]}`:      &pb.AddPointsRequest{},
		`{"points": [{"results": {"yield": @}}]}`:    &pb.AddPointsRequest{},
		`{"pointIds": [1, 2], "values": ["NaN", @]}`: &pb.ReportValuesRequest{},
		`{"results": [{"values": {"yield": @}}]}`:    &pb.ReportValuesRequest{},
	} {
		for text, advice := range map[string]string{`null`: `write "NaN"`, `"NA"`: `write "NaN"`, `"-Inf"`: `"-Infinity"`} {
			if err := (request{bodyField: "*"}).decode([]byte(strings.Replace(body, "@", text, 1)), m); err == nil || !strings.Contains(err.Error(), advice) {
				t.Errorf("%s in %s: got %v", text, body, err)
			}
		}
	}
}

// Protobuf's JSON says so, and programs write it for a point that is pending.
func TestANullFieldIsLeftOut(t *testing.T) {
	var m pb.AddPointsRequest
	if err := (request{bodyField: "*"}).decode([]byte(`{"points": [{"value": null}]}`), &m); err != nil || m.GetPoints()[0].Value != nil {
		t.Errorf("got %v, %v", &m, err)
	}
}
