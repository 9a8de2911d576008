package gateway

import (
	"bytes"
	"encoding/json"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"github.com/grpc-ecosystem/grpc-gateway/v2/utilities"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/fieldmaskpb"

	"github.com/repel-dpp/repel/internal/field"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// A request says how the parts of an HTTP request make up a message.
//
// Whatever has no place in the message is refused. Dropped in silence, a misspelt "box" or "requestId"
// would give points that the caller did not ask for.
type request struct {
	bodyField string // as route.Body
	path      map[string]string
	query     string
}

func (r request) decode(body []byte, m proto.Message) error {
	if err := r.decodeBody(body, m.ProtoReflect()); err != nil {
		return err
	}
	query, err := url.ParseQuery(r.query)
	if err != nil {
		return field.Errorf("request", "has a malformed query: %v", err)
	}
	for name, value := range r.path {
		if err := setField(m, name, value); err != nil {
			return err
		}
	}
	for name, values := range query {
		for _, value := range values {
			if err := setField(m, name, value); err != nil {
				return err
			}
		}
	}
	if update, ok := m.(*repelv1.UpdateSessionRequest); ok && len(update.GetUpdateMask().GetPaths()) == 0 {
		update.UpdateMask = namedSettings(body)
	}
	return nil
}

// namedSettings returns the mask of the settings that a body names. The message cannot tell a zero
// from a setting that was left out, so without a mask the zero would change nothing.
func namedSettings(body []byte) *fieldmaskpb.FieldMask {
	var update struct{ Settings map[string]json.RawMessage }
	_ = json.Unmarshal(body, &update) // it is empty, or has been decoded once already
	mask := &fieldmaskpb.FieldMask{}
	for _, name := range slices.Sorted(maps.Keys(update.Settings)) {
		mask.Paths = append(mask.Paths, snakeCase(name))
	}
	return mask
}

func (r request) decodeBody(body []byte, m protoreflect.Message) error {
	switch {
	case len(bytes.TrimSpace(body)) == 0:
		// A script that has lost its input must not be told that all went well. Only Integrate needs none.
		if _, ok := m.Interface().(*repelv1.IntegrateRequest); !ok && r.bodyField == "*" && r.query == "" {
			return field.Errorf("request", "is missing: the body is empty")
		}
		return nil
	case r.bodyField == "":
		return field.Errorf("request", "takes no body: give its fields in the query")
	case r.bodyField == "*":
		return unmarshal(body, m, "request")
	}
	part := m.Descriptor().Fields().ByName(protoreflect.Name(r.bodyField))
	return unmarshal(body, m.Mutable(part).Message(), r.bodyField)
}

// notANumber matches protojson's complaint about what JSON libraries write for a NaN or an infinity. It can only add advice.
var notANumber = regexp.MustCompile(`double.*: (null|"NA"|"-?Inf")$`)

func unmarshal(text []byte, m protoreflect.Message, name string) error {
	if err := protojson.Unmarshal(text, m.Interface()); err != nil {
		cause := strings.TrimSpace(strings.TrimPrefix(err.Error(), "proto:"))
		if strings.Contains(cause, "syntax error") && json.Valid(text) {
			cause += ", where a list or an object belongs"
		}
		if notANumber.MatchString(cause) {
			cause += `: write "NaN" for a failed trial, an outcome that was not measured or an inactive parameter, and spell an infinity "Infinity" or "-Infinity"`
		}
		return field.Errorf(name, "is not the JSON of a %s: %s", m.Descriptor().Name(), cause)
	}
	return nil
}

var capital = regexp.MustCompile(`[A-Z]`)

// snakeCase turns JSON's spelling of a field into the .proto file's.
func snakeCase(name string) string {
	return strings.ToLower(capital.ReplaceAllString(name, "_$0"))
}

// setField sets a top-level field of m from the path or the query.
func setField(m proto.Message, name, value string) error {
	message := m.ProtoReflect()
	f := message.Descriptor().Fields().ByName(protoreflect.Name(snakeCase(name)))
	if f == nil {
		return field.Errorf("request", "has no field %q, which the query names", name)
	}
	name = string(f.Name())
	switch {
	case !utf8.ValidString(value):
		return field.Errorf(name, "is not UTF-8")
	case name == "update_mask":
		value = snakeCase(value)
	case f.IsList() || f.Message() != nil:
		return field.Errorf(name, "belongs in the body")
	}
	parsed := message.New()
	if runtime.PopulateQueryParameters(parsed.Interface(), url.Values{name: {value}}, utilities.NewDoubleArray(nil)) != nil {
		return field.Errorf(name, "%q is not a valid %v", value, f.Kind())
	}
	if message.Has(f) && !message.Get(f).Equal(parsed.Get(f)) {
		return field.Errorf(name, "is given twice, with different values")
	}
	proto.Merge(m, parsed.Interface())
	return nil
}

// decodedBytes estimates the memory that a JSON text takes, with its message and what that is converted to.
// Punctuation inside strings only makes the estimate higher.
func decodedBytes(text []byte) int64 {
	const perMessage, perQuote, perElement = 192, 8, 24
	count := func(c byte) int64 { return int64(bytes.Count(text, []byte{c})) }
	return 2*int64(len(text)) + perMessage*count('{') + perQuote*count('"') + perElement*count(',')
}
