package scim

import (
	"bytes"
	"slices"
	"strings"

	"github.com/valyala/fastjson"

	"overrule/policies"
)

// field returns an attribute or nil. SCIM's names are the same in any case.
func field(resource *fastjson.Value, name string) *fastjson.Value {
	found := resource.Get(name)
	if found == nil {
		resource.GetObject().Visit(func(key []byte, value *fastjson.Value) {
			if strings.EqualFold(string(key), name) {
				found = value
			}
		})
	}
	return found
}

// text returns a string, a number or a Boolean as text, since servers mix them up. Anything else is "".
func text(value *fastjson.Value) string {
	if value == nil {
		return ""
	}
	switch value.Type() {
	case fastjson.TypeString:
		return strings.ToValidUTF8(string(value.GetStringBytes()), "\ufffd")
	case fastjson.TypeNumber, fastjson.TypeTrue, fastjson.TypeFalse:
		return value.String()
	default:
		return ""
	}
}

// itemsOf also takes an object, which some servers give in place of a list of one.
func itemsOf(value *fastjson.Value) []*fastjson.Value {
	if value.GetObject() != nil {
		return []*fastjson.Value{value}
	}
	return value.GetArray()
}

// attribute is a key of an object, with its value.
type attribute struct {
	name  string
	value *fastjson.Value
}

// attributesOf returns those of an object, less some, and less any password.
func attributesOf(object *fastjson.Value, without ...string) []attribute {
	fields := object.GetObject()
	if fields == nil {
		return nil
	}
	attributes := make([]attribute, 0, fields.Len())
	fields.Visit(func(key []byte, value *fastjson.Value) {
		if !isAmong(string(key), without) && !isPassword(key) {
			attributes = append(attributes, attribute{string(key), value})
		}
	})
	return attributes
}

// isPassword also knows the name with its schema before it.
func isPassword(name []byte) bool {
	return bytes.EqualFold(name[bytes.LastIndexByte(name, ':')+1:], []byte("password"))
}

func isAmong(name string, names []string) bool {
	return slices.ContainsFunc(names, func(other string) bool { return strings.EqualFold(name, other) })
}

// appendObject writes keys in order, as stored data has them. Of two with one name, the first counts.
func appendObject(out []byte, attributes []attribute) []byte {
	slices.SortStableFunc(attributes, func(a, b attribute) int { return strings.Compare(a.name, b.name) })
	out = append(out, '{')
	for _, item := range slices.CompactFunc(attributes, func(a, b attribute) bool { return a.name == b.name }) {
		out = append(policies.AppendString(out, item.name), ':')
		out = append(appendValue(out, item.value), ',')
	}
	return append(bytes.TrimSuffix(out, []byte(",")), '}')
}

func appendValue(out []byte, value *fastjson.Value) []byte {
	switch value.Type() {
	case fastjson.TypeObject:
		return appendObject(out, attributesOf(value))
	case fastjson.TypeArray:
		out = append(out, '[')
		for _, item := range value.GetArray() {
			out = append(appendValue(out, item), ',')
		}
		return append(bytes.TrimSuffix(out, []byte(",")), ']')
	case fastjson.TypeString:
		return policies.AppendString(out, string(value.GetStringBytes()))
	default:
		return value.MarshalTo(out)
	}
}
