package decisionlog

import (
	"bytes"
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// A masked value may have been copied: into a message, an entitlement, a URL.

// redacted stands where such a copy was.
const redacted = "[masked]"

const (
	// Shorter texts turn up anywhere by chance, so only their quoted forms are looked for.
	shortestSecret = 4
	// Shorter ones are left within a key, a subject, an action or a resource.
	longSecret = 20
)

// noteSecrets notes a masked value and all within it, in each way that Rego prints them.
func (e *event) noteSecrets(value ast.Value) {
	switch v := value.(type) {
	case ast.String:
		e.noteText(v)
		if credentials := withoutSchemes(string(v)); len(credentials) < len(v) {
			e.noteText(ast.String(credentials))
		}
	case ast.Number:
		if len(v) >= shortestSecret {
			e.secrets = append(e.secrets, string(v))
		}
	case *ast.Array:
		v.Foreach(func(item *ast.Term) { e.noteSecrets(item.Value) })
	case ast.Object:
		v.Foreach(func(key, item *ast.Term) {
			// A key such as a card's number or an address is data; one such as "scope" is not.
			if strings.ContainsAny(policies.Text(key.Value), "0123456789@") {
				e.noteSecrets(key.Value)
			}
			e.noteSecrets(item.Value)
		})
	}
}

// withoutSchemes takes "Bearer" or "Basic" off a text, however often a client has put one there, and the space around what is left.
func withoutSchemes(text string) string {
	for {
		text = strings.TrimSpace(text)
		scheme, rest, found := strings.Cut(text, " ")
		isScheme := strings.EqualFold(scheme, "bearer") || strings.EqualFold(scheme, "basic") || scheme == redacted
		if !found || !isScheme {
			return text
		}
		text = rest
	}
}

func (e *event) noteText(text ast.String) {
	if len(text) >= shortestSecret {
		e.secrets = append(e.secrets, string(text))
	}
	if text == "" || (len(text) >= shortestSecret && policies.IsPlainText(string(text))) {
		return
	}
	marshalled, _ := json.Marshal(string(text)) // as Rego's json.marshal, which escapes & and < too; no string fails
	for _, quoted := range []string{strconv.Quote(string(text)), string(policies.AppendString(nil, string(text))), string(marshalled)} {
		if len(text) >= shortestSecret {
			quoted = quoted[1 : len(quoted)-1]
		}
		e.secrets = append(e.secrets, quoted)
	}
}

// scrubCopies replaces the copies of what has been masked. It spares who did
// what to which resource: a caller could otherwise hide those by sending them as a token.
func (e *event) scrubCopies() {
	request := []ast.Value{policies.Field(e.input, "subject"), policies.Field(e.input, "action"), policies.Field(e.input, "resource")}
	e.secrets = slices.DeleteFunc(e.secrets, func(secret string) bool {
		return slices.ContainsFunc(request, func(part ast.Value) bool {
			text, _ := part.(ast.String)
			return string(text) == secret || (len(secret) < longSecret && strings.Contains(string(text), secret))
		})
	})
	if len(e.secrets) == 0 {
		return
	}
	// Most events have no copies, and this quick look spares them being parsed and rebuilt.
	const fewSecrets = 16 // each is looked for by itself
	if !e.isResultParsed && len(e.secrets) <= fewSecrets {
		input := policies.AppendJSON(e.record.Input[:0], e.input)
		if !holdAny(input, e.record.Response, e.secrets) {
			e.record.Input = input
			return
		}
	}
	e.parseResult()
	slices.SortFunc(e.secrets, func(a, b string) int { return len(b) - len(a) })
	var pairs []string
	for _, secret := range slices.Compact(e.secrets) {
		pairs = append(pairs, secret, redacted)
	}
	replacer := strings.NewReplacer(pairs...)
	e.input = e.scrub(e.input, []string{"input"}, replacer)
	e.result = e.scrub(e.result, []string{"result"}, replacer)
}

// holdAny reports whether either of two JSON texts has any of some secrets.
func holdAny(input, result []byte, secrets []string) bool {
	var scratch [1024]byte
	for _, secret := range secrets {
		// JSON escapes a text one character at a time, so a part of it is escaped as it is alone.
		quoted := policies.AppendString(scratch[:0], secret)
		escaped := quoted[1 : len(quoted)-1]
		if bytes.Contains(input, escaped) || bytes.Contains(result, escaped) {
			return true
		}
	}
	return false
}

func (e *event) scrub(value ast.Value, path []string, replacer *strings.Replacer) ast.Value {
	switch v := value.(type) {
	case ast.String, ast.Number:
		if text := replacer.Replace(policies.Text(v)); text != policies.Text(v) {
			e.noteMasked(path)
			return ast.String(text)
		}
	case *ast.Array:
		items, _ := policies.Items(v)
		for i, item := range items {
			items[i] = ast.NewTerm(e.scrub(item.Value, append(path, strconv.Itoa(i)), replacer))
		}
		return ast.NewArray(items...)
	case ast.Object:
		scrubbed := ast.NewObjectWithCapacity(v.Len())
		v.Foreach(func(key, item *ast.Term) {
			name := policies.Text(key.Value)
			isSpared := len(path) == 1 && slices.Contains([]string{"subject", "action", "resource", "allowed"}, name)
			rest := replacer.Replace(name)
			hasSecret := rest == redacted || len(name)-len(strings.ReplaceAll(rest, redacted, "")) >= longSecret
			if rest != name && hasSecret && !isSpared {
				e.noteMasked(path)
				name = rest
			}
			scrubbed.Insert(ast.StringTerm(name), ast.NewTerm(e.scrub(item.Value, append(path, name), replacer)))
		})
		return scrubbed
	}
	return value
}
