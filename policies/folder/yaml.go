package folder

import (
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"go.yaml.in/yaml/v3"

	"overrule/policies"
)

var yamlErrorLine = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)

// The parser reads the values of YAML 1.2, yet refuses a file that says it is 1.2.
var versionDirective = regexp.MustCompile(`^((?:\s*#[^\n]*)*\s*%YAML[ \t]+1\.)2\b`)

// parseYAML returns the one document in a text, or nil if there is none.
func parseYAML(text string) (*yaml.Node, *policies.Error) {
	if strings.Contains(text, "%YAML") {
		text = versionDirective.ReplaceAllString(strings.TrimPrefix(text, "\ufeff"), "${1}1")
	}
	node, err := decodeYAML(text)
	if err != nil {
		return nil, cmp.Or(blameStar(text, err), blameStray(text, err), err)
	}
	return node, nil
}

func decodeYAML(text string) (*yaml.Node, *policies.Error) {
	decoder := yaml.NewDecoder(strings.NewReader(text))
	var first *yaml.Node
	for {
		var document yaml.Node
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			return first, nil
		}
		if err != nil {
			line := 1
			message := err.Error()
			if match := yamlErrorLine.FindStringSubmatch(message); match != nil {
				line, _ = strconv.Atoi(match[1])
				message = message[len(match[0]):]
			}
			return nil, invalid("not valid YAML: %s", message).At(&policies.Location{Line: max(line, 1), Column: 1})
		}
		node := document.Content[0]
		if node.Kind == yaml.ScalarNode && isNull(node) && node.Value == "" {
			continue // a bare ---
		}
		if first != nil {
			return nil, at(node, "the file holds more than one YAML document")
		}
		first = node
	}
}

func at(node *yaml.Node, format string, args ...any) *policies.Error {
	return invalid(format, args...).At(&policies.Location{Line: node.Line, Column: node.Column})
}

func isNull(node *yaml.Node) bool { return node.ShortTag() == "!!null" }

// yamlReader works on nodes, since decoding to Go values would round numbers
// and turn dates into times.
type yamlReader struct {
	nesting int
	budget  int // how many more nodes aliases may expand to
	doubts  []*policies.Problem
}

func newYAMLReader(text string, nesting int) *yamlReader {
	return &yamlReader{nesting: nesting, budget: 100_000 + 4*len(text)}
}

// resolved returns what an alias stands for, and any other node as it is.
func resolved(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

func (r *yamlReader) enter(node *yaml.Node, depth int) (*yaml.Node, *policies.Error) {
	node = resolved(node)
	place := &policies.Location{Line: node.Line, Column: node.Column}
	r.budget -= 1 + len(node.Value)/64
	if r.budget < 0 {
		return nil, policies.Errorf(policies.TooLarge, "the YAML's aliases expand to far more than the file holds").At(place)
	}
	if node.Kind != yaml.ScalarNode && depth >= r.nesting {
		return nil, policies.TooDeep("the YAML", r.nesting).At(place)
	}
	return node, nil
}

// pairs visits a mapping's entries, with those of any `<<` that it does not override.
func (r *yamlReader) pairs(node *yaml.Node, depth int, visit func(key, value *yaml.Node) *policies.Error) *policies.Error {
	return r.mergePairs(node, depth, map[string]bool{}, visit)
}

func (r *yamlReader) mergePairs(node *yaml.Node, depth int, seen map[string]bool, visit func(key, value *yaml.Node) *policies.Error) *policies.Error {
	node, err := r.enter(node, depth)
	if err != nil || isNull(node) {
		return err
	}
	if node.Kind != yaml.MappingNode {
		return at(node, "expected keys and values here")
	}
	var merges []*yaml.Node
	own := map[string]bool{}
	for i := 0; i < len(node.Content); i += 2 {
		key := resolved(node.Content[i])
		value := node.Content[i+1]
		r.checkUnquoted(key)
		if node.Style == yaml.FlowStyle && value.Value == "" && isNull(value) {
			r.checkLoneKey(key)
		}
		switch {
		case key.ShortTag() == "!!merge" && resolved(value).Kind == yaml.SequenceNode:
			merges = append(merges, resolved(value).Content...)
		case key.ShortTag() == "!!merge":
			merges = append(merges, value)
		case key.Kind != yaml.ScalarNode:
			return at(key, "a key must be plain text")
		case own[key.Value]:
			return at(node.Content[i], "the key %s is given twice", policies.Quote(key.Value))
		case !seen[key.Value]:
			if err := visit(key, value); err != nil {
				return err
			}
		}
		own[key.Value] = true
		seen[key.Value] = true
	}
	for _, merge := range merges {
		if err := r.mergePairs(merge, depth+1, seen, visit); err != nil {
			return err
		}
	}
	return nil
}

func (r *yamlReader) value(node *yaml.Node, depth int) (ast.Value, *policies.Error) {
	node, err := r.enter(node, depth)
	if err != nil {
		return nil, err
	}
	switch node.Kind {
	case yaml.MappingNode:
		object := ast.NewObject()
		return object, r.pairs(node, depth, func(key, item *yaml.Node) *policies.Error {
			value, err := r.value(item, depth+1)
			if err == nil {
				object.Insert(ast.StringTerm(key.Value), ast.NewTerm(value))
			}
			return err
		})
	case yaml.SequenceNode:
		items := make([]*ast.Term, len(node.Content))
		for i, item := range node.Content {
			value, err := r.value(item, depth+1)
			if err != nil {
				return nil, err
			}
			items[i] = ast.NewTerm(value)
		}
		return ast.NewArray(items...), nil
	default:
		r.checkUnquoted(node)
		r.checkBooleanWord(node)
		return scalar(node)
	}
}

var leadingZero = regexp.MustCompile(`^0\d+$`)

func scalar(node *yaml.Node) (ast.Value, *policies.Error) {
	switch node.ShortTag() {
	case "!!null":
		return ast.NullValue, nil
	case "!!bool":
		return ast.Boolean(strings.EqualFold(node.Value, "true")), nil
	case "!!int", "!!float":
	default:
		return ast.String(node.Value), nil
	}
	// A postcode or an account number such as 01234 is not meant as octal.
	if leadingZero.MatchString(node.Value) {
		return ast.String(node.Value), nil
	}
	digits := policies.AppendJSON(nil, ast.Number(strings.ReplaceAll(node.Value, "_", "")))
	if integer, ok := new(big.Int).SetString(node.Value, 0); ok && strings.ContainsAny(node.Value, "xXoObB") {
		digits = []byte(integer.String())
	}
	if value, err := ast.InterfaceToValue(json.Number(digits)); err == nil && json.Valid(digits) {
		return value, nil
	}
	return nil, at(node, "%s is not a number that JSON can hold; put it in quotes to keep it as text", node.Value)
}

// text reads any scalar as text, so that `version: 1.10` keeps its digits. True and TRUE become "true".
func (r *yamlReader) text(node *yaml.Node) (string, *policies.Error) {
	node, err := r.enter(node, 0)
	switch {
	case err != nil:
		return "", err
	case node.Kind != yaml.ScalarNode:
		return "", at(node, "expected text here, not a list or keys")
	case isNull(node):
		return "", nil
	case node.ShortTag() == "!!bool":
		return strings.ToLower(node.Value), nil
	}
	r.checkUnquoted(node)
	return node.Value, nil
}

// items reads a list, and takes a single value as a list of one.
func (r *yamlReader) items(node *yaml.Node, visit func(*yaml.Node) *policies.Error) *policies.Error {
	node, err := r.enter(node, 0)
	if err != nil || isNull(node) {
		return err
	}
	if node.Kind != yaml.SequenceNode {
		return visit(node)
	}
	for _, item := range node.Content {
		if err := visit(item); err != nil {
			return err
		}
	}
	return nil
}
