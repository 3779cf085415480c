package decisionlog

import (
	"slices"
	"strconv"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// findDefaultMasks finds input.jwt, and authorization headers wherever they are.
func findDefaultMasks(value ast.Value, path []string, masks *[]mask) {
	visit := func(key string, item ast.Value, isSecret bool) {
		if isSecret {
			*masks = append(*masks, mask{path: append(slices.Clone(path), key), isCredential: true})
		} else if !ast.IsScalar(item) {
			findDefaultMasks(item, append(path, key), masks)
		}
	}
	switch v := value.(type) {
	case ast.Object:
		// A header may also come as {"name": "Authorization", "value": "…"}.
		isListed := v.Until(func(key, item *ast.Term) bool { return isOneOf(key.Value, "name", "key") && isHeader(item.Value) })
		v.Foreach(func(key, item *ast.Term) {
			name := policies.Text(key.Value)
			isListedValue := isListed && isOneOf(key.Value, "value", "values")
			visit(name, item.Value, isHeader(key.Value) || isListedValue || (name == "jwt" && len(path) == 1))
		})
	case *ast.Array:
		for i := range v.Len() {
			// Or as ["Host", "…", "Authorization", "…"], or as ["Authorization: …"].
			item := v.Elem(i).Value
			followsName := i > 0 && isHeader(v.Elem(i-1).Value) && (v.Len() == 2 || looksLikeCredential(item))
			_, isLine := cutHeaderName(item)
			if followsName || isLine || !ast.IsScalar(item) {
				visit(strconv.Itoa(i), item, followsName || isLine)
			}
		}
	}
}

// looksLikeCredential tells a header's value from the next word in a list such as ["read", "write", "authorization", "billing"].
func looksLikeCredential(value ast.Value) bool {
	text, _ := value.(ast.String)
	return strings.Contains(string(text), " ") || len(text) >= longSecret
}

func isHeader(name ast.Value) bool {
	text, _ := name.(ast.String)
	return isHeaderName(string(text))
}

func isHeaderName(text string) bool {
	name := strings.Trim(text, " \t:")
	return strings.EqualFold(name, "authorization") || strings.EqualFold(name, "proxy-authorization")
}

func isOneOf(value ast.Value, words ...string) bool {
	text, _ := value.(ast.String)
	return slices.ContainsFunc(words, func(word string) bool { return strings.EqualFold(string(text), word) })
}

// cutHeaderName returns what follows "Authorization:" in a line. Any other text is returned whole.
func cutHeaderName(value ast.Value) (rest string, isLine bool) {
	line, _ := value.(ast.String)
	name, rest, hasColon := strings.Cut(string(line), ":")
	if !hasColon || !isHeaderName(name) {
		return string(line), false
	}
	return strings.TrimSpace(rest), true
}

// noteCredentials notes a header's value without the header's name, and without its scheme, whichever that is.
func (e *event) noteCredentials(header ast.Value) {
	values, isList := policies.Items(header)
	if !isList {
		values = []*ast.Term{ast.NewTerm(header)}
	}
	for _, value := range values {
		text, isLine := cutHeaderName(value.Value)
		if isLine {
			e.noteText(ast.String(text))
		}
		if _, credentials, hasScheme := strings.Cut(strings.TrimSpace(text), " "); hasScheme {
			e.noteText(ast.String(withoutSchemes(credentials)))
		}
	}
}
