package policies

import (
	"encoding/json"
	"sync"
	"sync/atomic"
	"weak"

	"github.com/open-policy-agent/opa/v1/ast"
)

// As a tree of pointers, a value takes several times the memory of its JSON, and Go's collector
// must go through all of it. Yet decisions read little of most systems' data: RBAC needs the roles,
// and never the users or the groups. So a small object is held cold until an evaluation reads it.

// MaxColdBytes is the most JSON that is held cold. The first request to read it waits for it to be parsed.
const MaxColdBytes = 64 << 10

// coldObject is an object with strings for keys, which is made when it is needed.
type coldObject struct {
	size int // roughly, as JSON
	make func() ast.Value

	kept   atomic.Pointer[ast.Term] // once an evaluation has read it
	making sync.Mutex
	recent weak.Pointer[ast.Term] // for other readers, until the next collection
}

// reading says whether a cold object that is read is to stay in memory.
type reading bool

const (
	toEvaluate reading = true
	inPassing  reading = false
)

// NewColdDocument returns a document that is made only when it is read, and perhaps again
// later. newObject must give the same each time: an object whose keys are strings.
func NewColdDocument(size int, newObject func() ast.Value) *Document {
	return &Document{cold: &coldObject{size: size, make: newObject}}
}

func (c *coldObject) value(why reading) ast.Value {
	if kept := c.kept.Load(); kept != nil {
		return kept.Value
	}
	c.making.Lock()
	defer c.making.Unlock()
	if kept := c.kept.Load(); kept != nil {
		return kept.Value
	}
	term := c.recent.Value()
	if term == nil {
		term = ast.NewTerm(c.make())
		if why == inPassing {
			c.recent = weak.Make(term)
		}
	}
	if why == toEvaluate {
		term = ast.NewTerm(Share(term.Value))
		c.kept.Store(term)
	}
	return term.Value
}

// The first two levels of data are split by key, so that object/roles can be read without object/users.
const splitLevels, maxSplitKeys = 2, 16

// DocumentToKeep returns a document for a JSON value that is to be stored some levels down in an owner's data.
func DocumentToKeep(value ast.Value, depth int) *Document {
	object, isObject := value.(ast.Object)
	if !isObject || object.Len() == 0 || depth > splitLevels || SizeUpTo(value, MaxColdBytes) > MaxColdBytes {
		return NewDocument(Share(value))
	}
	if depth == splitLevels || object.Len() > maxSplitKeys {
		return coldJSON(AppendJSON(nil, value))
	}
	document := EmptyDocument
	object.Foreach(func(key, item *ast.Term) {
		document = document.With([]string{Text(key.Value)}, DocumentToKeep(item.Value, depth+1))
	})
	return document
}

// parseToKeep is DocumentToKeep for JSON text, most of which it need not parse.
func parseToKeep(text []byte, depth int) (*Document, error) {
	var parts map[string]json.RawMessage
	isSmallObject := len(text) > len("{}") && len(text) <= MaxColdBytes && text[0] == '{'
	if !isSmallObject || depth > splitLevels || json.Unmarshal(text, &parts) != nil {
		value, err := ParseJSON(text)
		return NewDocument(Share(value)), err
	}
	if depth == splitLevels || len(parts) > maxSplitKeys {
		return coldJSON(text), nil
	}
	document := EmptyDocument
	for key, part := range parts {
		child, err := partToKeep(part, depth+1)
		if err != nil {
			return nil, err
		}
		document = document.With([]string{key}, child)
	}
	return document, nil
}

// partToKeep is parseToKeep for text that is known to be valid.
func partToKeep(text []byte, depth int) (*Document, error) {
	if depth == splitLevels && len(text) > len("{}") && text[0] == '{' {
		return coldJSON(text), nil
	}
	return parseToKeep(text, depth)
}

func coldJSON(valid []byte) *Document {
	text := string(valid)
	return NewColdDocument(len(text), func() ast.Value { return parseOwnJSON(text) })
}

// IsSmallerThan reports whether the document's JSON is about that many bytes at most. It makes no cold object.
func (d *Document) IsSmallerThan(limit int) bool { return d.sizeUpTo(limit) <= limit }

func (d *Document) sizeUpTo(limit int) (size int) {
	switch {
	case d == nil:
		return 0
	case d.cold != nil:
		size = d.cold.size
	case d.IsObject() && d.base.(ast.Object).Len() > limit/len(`"":0,`):
		return limit + 1 // measuring it would sort its keys
	default:
		size = SizeUpTo(d.base, limit)
	}
	for key, child := range d.edits.All() {
		if size > limit {
			break
		}
		size += len(key) + child.sizeUpTo(limit-size)
	}
	return size
}

// HasStringKeys reports whether the document is an object with no other keys. It makes no cold object.
func (d *Document) HasStringKeys() bool {
	if !d.IsObject() || d.cold != nil {
		return d.IsObject()
	}
	return !d.base.(ast.Object).Until(func(key, _ *ast.Term) bool {
		_, isString := key.Value.(ast.String)
		return !isString
	})
}
