package phrase

import (
	"fmt"

	"github.com/open-policy-agent/opa/v1/ast"
)

// Short returns a value of about a kilobyte at most. A text that is cut ends in "…", and so does a collection.
func Short(value ast.Value) ast.Value {
	const room = 1000
	return shorten(value, new(room))
}

// punctuation is the room that each value takes besides its text.
const punctuation = 4

// shorten takes what it keeps out of room, which counts bytes.
func shorten(value ast.Value, room *int) ast.Value {
	const leastText = 40
	*room -= punctuation
	var items []*ast.Term
	addItem := func(item *ast.Term) (isFull bool) {
		items = append(items, ast.NewTerm(shorten(item.Value, room)))
		return *room <= 0
	}
	switch value := value.(type) {
	case ast.String:
		text := Cut(string(value), max(*room, leastText))
		*room -= len(text)
		return ast.String(text)
	case ast.Number:
		text := Cut(string(value), max(*room, leastText))
		*room -= len(text)
		if text != string(value) {
			return ast.String(text) // as a number, it would be another one
		}
	case *ast.Array:
		if *room > 0 {
			value.Until(addItem)
		}
		return ast.NewArray(withRest(items, value.Len())...)
	case ast.Set:
		if *room > 0 {
			value.Until(addItem)
		}
		return ast.NewSet(withRest(items, value.Len())...)
	case ast.Object:
		return shortenObject(value, room)
	}
	return value
}

func withRest(items []*ast.Term, length int) []*ast.Term {
	if len(items) < length {
		return append(items, ast.StringTerm(fmt.Sprintf("… %d more", length-len(items))))
	}
	return items
}

func shortenObject(object ast.Object, room *int) ast.Value {
	short := ast.NewObject()
	if *room > 0 {
		object.Until(func(key, item *ast.Term) (isFull bool) {
			shortKey := ast.NewTerm(shorten(key.Value, room))
			short.Insert(shortKey, ast.NewTerm(shorten(item.Value, room)))
			return *room <= 0
		})
	}
	if short.Len() < object.Len() {
		short.Insert(ast.StringTerm("…"), ast.StringTerm(fmt.Sprintf("%d more", object.Len()-short.Len())))
	}
	return short
}
