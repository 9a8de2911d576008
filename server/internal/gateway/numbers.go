package gateway

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/repel-dpp/repel/internal/field"
)

// errMisfit ends the search at JSON of the wrong shape, which protojson will refuse in its own words.
var errMisfit = errors.New("the JSON does not fit the message")

// checkNumbers refuses what JSON libraries write in place of a NaN or an infinity. To protojson a null is a field
// that was left out, so a failed trial would be stored as pending, and a bound as 0.
func checkNumbers(text []byte, m protoreflect.MessageDescriptor) error {
	if !bytes.Contains(text, []byte("null")) && !bytes.Contains(text, []byte(`"NA"`)) && !bytes.Contains(text, []byte(`Inf"`)) {
		return nil
	}
	d := json.NewDecoder(bytes.NewReader(text))
	d.UseNumber()
	if open, _ := d.Token(); open != json.Delim('{') {
		return nil
	}
	if bad, ok := errors.AsType[*field.Error](checkFields(d, m, "")); ok {
		return bad
	}
	return nil
}

// checkFields reads the rest of an object, whose fields' paths start with prefix.
func checkFields(d *json.Decoder, m protoreflect.MessageDescriptor, prefix string) error {
	return eachItem(d, func(int) error {
		key, _ := d.Token()
		f := m.Fields().ByName(protoreflect.Name(snakeCase(fmt.Sprint(key))))
		if f == nil {
			return errMisfit
		}
		return checkValue(d, f, prefix+string(f.Name()), f.IsList())
	})
}

// checkValue reads a value of f: its whole list, or else one item.
func checkValue(d *json.Decoder, f protoreflect.FieldDescriptor, path string, list bool) error {
	token, err := d.Token()
	_, opens := token.(json.Delim)
	switch {
	case err != nil:
		return err
	case token == json.Delim('[') && list:
		return eachItem(d, func(i int) error { return checkValue(d, f, fmt.Sprintf("%s[%d]", path, i), false) })
	case token == json.Delim('{') && f.IsMap():
		return eachItem(d, func(int) error {
			key, _ := d.Token()
			return checkValue(d, f.MapValue(), fmt.Sprintf("%s[%.64q]", path, key), false)
		})
	case token == json.Delim('{') && f.Message() != nil:
		return checkFields(d, f.Message(), path+".")
	case opens:
		return errMisfit
	case !isNumber(f) || token == nil && (list || resets(path)):
	case token == nil || token == "NA":
		spelt, _ := json.Marshal(token)
		return field.Errorf(path, `must be a number, got %s: write "NaN" for a failed trial, an outcome that was not measured or an inactive parameter, and leave out a field that you do not set`, spelt)
	case token == "Inf" || token == "-Inf":
		return field.Errorf(path, `must be a number, got %q: write "Infinity" or "-Infinity"`, token)
	}
	return nil
}

// eachItem calls read for each item of a list or an object that has been opened, and closes that.
func eachItem(d *json.Decoder, read func(i int) error) error {
	for i := 0; d.More(); i++ {
		if err := read(i); err != nil {
			return err
		}
	}
	_, err := d.Token()
	return err
}

func isNumber(f protoreflect.FieldDescriptor) bool {
	switch f.Kind() {
	case protoreflect.BoolKind, protoreflect.EnumKind, protoreflect.StringKind, protoreflect.BytesKind, protoreflect.MessageKind:
		return false
	}
	return true
}

// resets reports whether a null there asks for a default. A PATCH has no other way to unset a setting that it names.
func resets(path string) bool {
	name, isSetting := strings.CutPrefix(path, "settings.")
	return isSetting && !strings.ContainsAny(name, ".[")
}
