package decisionlog

import (
	"bytes"
	"cmp"
	"context"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine"
)

// event is a record while it is being masked.
type event struct {
	record *Record
	graph  *engine.Graph
	system *engine.System
	input  ast.Value
	result ast.Value // parsed from record.Response only if masking needs it
	erased []string  // what an agent has removed already

	isResultParsed bool // and so record.Response may be out of date
	secrets        []string
}

// finish masks the event, and fills in its record. It reports false if a drop rule leaves it out.
func (e *event) finish(ctx context.Context) (isKept bool) {
	if !e.mask(ctx) {
		return false
	}
	if len(e.record.Input) == 0 {
		e.record.Input = policies.AppendJSON(e.record.Input, e.input)
	}
	if subject, ok := policies.Field(e.input, "subject").(ast.String); ok {
		e.record.Subject = string(subject)
	}
	return true
}

// mask removes the default secrets and whatever the mask rules name, and then
// every copy of those values. It reports false if a drop rule leaves the event out.
func (e *event) mask(ctx context.Context) (isKept bool) {
	var masks []mask
	findDefaultMasks(e.input, []string{"input"}, &masks)
	if e.graph.HasLogRules(e.system) {
		e.parseResult()
		rules, ok := e.graph.LogRules(ctx, e.system, e.document(), e.record.Time)
		// A drop rule could take what an agent has masked for something that the request lacked.
		if rules.Drop && len(e.record.Masked) == 0 {
			return false
		}
		for _, rule := range rules.Masks {
			parsed, valid := parseMask(rule.Value)
			// An agent has applied the system's rules already, and its value for a secret is no secret.
			if parsed.value == nil || !slices.Contains(e.record.Masked, pointerTo(parsed.path)) {
				masks = append(masks, e.afterErasures(parsed)...)
			}
			ok = ok && valid
		}
		if !ok {
			// What the mask would have named is unknown, so nothing is kept.
			masks = []mask{{path: []string{"input"}}, {path: []string{"result"}}}
		}
	}
	if len(masks) == 0 {
		return true
	}
	// From the end, so that removing an array's item does not move the next one to
	// go. At one path, a removal comes first, and so beats another owner's upsert.
	slices.SortStableFunc(masks, func(a, b mask) int {
		return cmp.Or(slices.CompareFunc(b.path, a.path, compareKeys), a.rank()-b.rank())
	})
	for _, m := range slices.CompactFunc(masks, func(a, b mask) bool { return slices.Equal(a.path, b.path) }) {
		e.apply(m)
	}
	e.scrubCopies()
	if e.isResultParsed {
		e.record.Response = policies.AppendJSON(e.record.Response[:0], e.result)
	}
	slices.Sort(e.record.Masked)
	e.record.Masked = slices.Compact(e.record.Masked)
	return true
}

// afterErasures fits a mask to arrays from which an agent has removed items. Their positions now mean
// other items, so a mask that the agent has applied is left out, and any other takes the whole array.
func (e *event) afterErasures(m mask) []mask {
	fitted := m
	for _, pointer := range e.erased {
		erased := splitPointer(pointer)
		array := erased[:len(erased)-1]
		if slices.Equal(erased, m.path) {
			return nil
		}
		if endsInIndex(erased) && len(m.path) > len(array) && slices.Equal(m.path[:len(array)], array) && endsInIndex(m.path[:len(erased)]) {
			fitted = mask{path: array}
		}
	}
	return []mask{fitted}
}

func endsInIndex(path []string) bool {
	_, err := strconv.Atoi(path[len(path)-1])
	return err == nil && len(path) > 1
}

func compareKeys(a, b string) int { return cmp.Or(len(a)-len(b), strings.Compare(a, b)) }

func (e *event) parseResult() {
	if !e.isResultParsed {
		e.result, _ = policies.ParseJSON(bytes.Clone(e.record.Response)) // it was just written
	}
	e.isResultParsed = true
}

// document is the input of a mask rule, as OPA gives it.
func (e *event) document() ast.Value {
	return ast.NewObject(
		policies.Item("decision_id", ast.String(e.record.ID)), policies.Item("path", ast.String("main/main")),
		policies.Item("timestamp", ast.String(e.record.Time.UTC().Format(time.RFC3339Nano))),
		policies.Item("input", cmp.Or(e.input, ast.NullValue)), policies.Item("result", cmp.Or(e.result, ast.NullValue)),
	)
}

// mask removes the value at a path, or sets it if value is not nil.
type mask struct {
	path  []string
	value ast.Value
}

func (m mask) rank() int {
	if m.value == nil {
		return 0
	}
	return 1
}

// findDefaultMasks finds input.jwt, and authorization headers wherever they are.
func findDefaultMasks(value ast.Value, path []string, masks *[]mask) {
	isHeader := func(name ast.Value) bool {
		text, _ := name.(ast.String)
		return strings.EqualFold(string(text), "authorization") || strings.EqualFold(string(text), "proxy-authorization")
	}
	switch v := value.(type) {
	case ast.Object:
		v.Foreach(func(key, item *ast.Term) {
			name := policies.Text(key.Value)
			listedHeader := name == "value" && (isHeader(policies.Field(v, "name")) || isHeader(policies.Field(v, "key")))
			if isHeader(key.Value) || listedHeader || (name == "jwt" && len(path) == 1) {
				*masks = append(*masks, mask{path: append(slices.Clone(path), name)})
			} else if !ast.IsScalar(item.Value) {
				findDefaultMasks(item.Value, append(path, name), masks)
			}
		})
	case *ast.Array:
		for i := range v.Len() {
			item := v.Elem(i).Value
			line, _ := item.(ast.String)
			// Headers also come as ["Authorization", "…"] and as ["Authorization: …"].
			name, _, hasColon := strings.Cut(string(line), ":")
			isHeaderLine := hasColon && isHeader(ast.String(name))
			isHeaderValue := i == 1 && v.Len() == 2 && isHeader(v.Elem(0).Value)
			if isHeaderLine || isHeaderValue {
				*masks = append(*masks, mask{path: append(slices.Clone(path), strconv.Itoa(i))})
			} else if !ast.IsScalar(item) {
				findDefaultMasks(item, append(path, strconv.Itoa(i)), masks)
			}
		}
	}
}

// parseMask reads "/input/password", or {"op": "remove" or "upsert", "path": …, "value": …}.
func parseMask(rule ast.Value) (m mask, valid bool) {
	pointer, isPointer := rule.(ast.String)
	if !isPointer {
		pointer, _ = policies.Field(rule, "path").(ast.String)
		switch policies.Field(rule, "op") {
		case ast.String("upsert"):
			m.value = cmp.Or(policies.Field(rule, "value"), ast.NullValue)
		case ast.String("remove"), nil:
		default:
			return m, false
		}
	}
	m.path = splitPointer(string(pointer))
	return m, strings.HasPrefix(string(pointer), "/") && slices.Contains([]string{"input", "result", "nd_builtin_cache"}, m.path[0])
}

// splitPointer reads a JSON Pointer whose keys, as OPA allows, may also be URL-escaped.
func splitPointer(pointer string) []string {
	path := strings.Split(strings.TrimPrefix(pointer, "/"), "/")
	for i, key := range path {
		if plain, err := url.PathUnescape(key); err == nil {
			key = plain
		}
		path[i] = strings.ReplaceAll(strings.ReplaceAll(key, "~1", "/"), "~0", "~")
	}
	return path
}

func pointerTo(path []string) string {
	return "/" + strings.ReplaceAll(policies.FormatDataPath(path), "%", "%25")
}

func (e *event) noteMasked(path []string) { e.record.Masked = append(e.record.Masked, pointerTo(path)) }

func (e *event) apply(m mask) {
	var root *ast.Value
	switch m.path[0] {
	case "input":
		root = &e.input
	case "result":
		e.parseResult()
		root = &e.result
	default:
		return
	}
	edited, old, changed := replace(*root, m.path[1:], m.value)
	if !changed {
		return
	}
	*root = edited
	// Removing an array's item moves those after it, so all of them count as masked.
	path := m.path
	if endsInIndex(path) && m.value == nil {
		path = path[:len(path)-1]
	}
	e.noteMasked(path)
	e.noteSecrets(old)
}

// replace returns a copy of value with another at a path, or with none there if with is nil.
func replace(value ast.Value, path []string, with ast.Value) (edited, old ast.Value, changed bool) {
	if len(path) == 0 {
		return with, value, with != nil || value != nil
	}
	if array, ok := value.(*ast.Array); ok {
		i, err := strconv.Atoi(path[0])
		if err != nil || i < 0 || i >= array.Len() {
			return value, nil, false
		}
		items, _ := policies.Items(array)
		edited, old, changed = replace(items[i].Value, path[1:], with)
		if edited == nil {
			return ast.NewArray(slices.Delete(items, i, i+1)...), old, changed
		}
		items[i] = ast.NewTerm(edited)
		return ast.NewArray(items...), old, changed
	}
	document := policies.NewDocument(value)
	if value != nil && !document.IsObject() {
		return value, nil, false
	}
	edited, old, changed = replace(policies.Field(value, path[0]), path[1:], with)
	if !changed {
		return value, nil, false
	}
	return document.Put(edited, path[0]).Value(), old, true
}
