package campaign

import (
	"slices"
	"testing"

	"google.golang.org/protobuf/reflect/protoreflect"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

func TestEverySettingHasARow(t *testing.T) {
	s := &repelv1.Session{Settings: &repelv1.Settings{Kernel: &repelv1.Kernel{}}}
	rows := new(Campaign).rows(s)
	var check func(protoreflect.MessageDescriptor)
	check = func(m protoreflect.MessageDescriptor) {
		for i := range m.Fields().Len() {
			switch f := m.Fields().Get(i); {
			case slices.ContainsFunc(rows, func(r row) bool { return r.field == string(f.Name()) && r.has != nil }):
			case f.Message() != nil && f.Message().Fields().Len() > 0:
				check(f.Message())
			default:
				t.Errorf("no flag sets %s", f.FullName())
			}
		}
	}
	check(s.GetSettings().ProtoReflect().Descriptor())
	check(s.GetSpace().ProtoReflect().Descriptor())
}
