package policies

import (
	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/valyala/fastjson"
)

var spareParsers fastjson.ParserPool

// parseOwnJSON is ParseJSON for valid text that AppendJSON wrote. It is quicker,
// but its parser is lenient in ways that would not do for what users send.
func parseOwnJSON(text string) ast.Value {
	parser := spareParsers.Get()
	defer spareParsers.Put(parser)
	parsed, err := parser.Parse(text)
	if err != nil {
		value, _ := ParseJSON([]byte(text)) // it is nested too deep for the other
		return value
	}
	return termOf(parsed).Value
}

func termOf(parsed *fastjson.Value) *ast.Term {
	switch parsed.Type() {
	case fastjson.TypeObject:
		fields := parsed.GetObject()
		object := ast.NewObjectWithCapacity(fields.Len())
		fields.Visit(func(key []byte, value *fastjson.Value) { object.Insert(ast.StringTerm(string(key)), termOf(value)) })
		return ast.NewTerm(object)
	case fastjson.TypeArray:
		items := make([]*ast.Term, len(parsed.GetArray()))
		for i, item := range parsed.GetArray() {
			items[i] = termOf(item)
		}
		return ast.ArrayTerm(items...)
	case fastjson.TypeString:
		return ast.StringTerm(string(parsed.GetStringBytes()))
	case fastjson.TypeNumber:
		return ast.NewTerm(ast.Number(parsed.MarshalTo(nil)))
	case fastjson.TypeNull:
		return ast.NullTerm()
	default:
		return ast.BooleanTerm(parsed.GetBool())
	}
}
