package server

import (
	"bytes"
	"encoding/json"
	"unicode/utf8"

	"github.com/valyala/fastjson"
)

// encoding/json takes a tenth of a simple decision's time, so the usual body is read by a quicker
// parser. All else is left to encoding/json, which also says what is wrong with it.

var spareParsers fastjson.ParserPool

// readUsualParams gives what decodeBody would, or reports false.
func readUsualParams(body []byte) (params requestParams, isUsual bool) {
	const largest = 32 << 10 // a spare parser keeps the memory of the largest text that it has read
	// The two parsers mend broken characters differently.
	if len(body) > largest || !utf8.Valid(body) || bytes.Contains(body, []byte(`\u`)) || fastjson.ValidateBytes(body) != nil {
		return params, false
	}
	parser := spareParsers.Get()
	defer spareParsers.Put(parser)
	parsed, err := parser.ParseBytes(body)
	if err != nil || parsed.Type() != fastjson.TypeObject {
		return params, false
	}
	isUsual = true
	parsed.GetObject().Visit(func(key []byte, value *fastjson.Value) { isUsual = isUsual && params.set(string(key), value) })
	return params, isUsual
}

// set reports false for a field that is unknown, repeated, or of another type.
func (p *requestParams) set(field string, value *fastjson.Value) bool {
	switch kind := value.Type(); {
	case field == "query" && kind == fastjson.TypeString:
		p.Query = string(value.GetStringBytes())
	case field == "operationName" && kind == fastjson.TypeString:
		p.OperationName = string(value.GetStringBytes())
	case field == "operationName" && kind == fastjson.TypeNull:
	case field == "variables" && kind == fastjson.TypeObject && p.Variables == nil:
		p.Variables = objectOf(value)
	case field == "extensions" && kind == fastjson.TypeObject && p.Extensions == nil:
		p.Extensions = objectOf(value)
	default:
		return false
	}
	return true
}

func objectOf(value *fastjson.Value) map[string]any {
	fields := value.GetObject()
	object := make(map[string]any, fields.Len())
	fields.Visit(func(key []byte, field *fastjson.Value) { object[string(key)] = plainValueOf(field) })
	return object
}

// plainValueOf gives the types that gqlgen expects of variables.
func plainValueOf(value *fastjson.Value) any {
	switch value.Type() {
	case fastjson.TypeObject:
		return objectOf(value)
	case fastjson.TypeArray:
		items := make([]any, len(value.GetArray()))
		for i, item := range value.GetArray() {
			items[i] = plainValueOf(item)
		}
		return items
	case fastjson.TypeString:
		return string(value.GetStringBytes())
	case fastjson.TypeNumber:
		return json.Number(value.MarshalTo(nil))
	case fastjson.TypeNull:
		return nil
	default:
		return value.GetBool()
	}
}
