package sandbox

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"go.yaml.in/yaml/v3"

	"overrule/policies"
)

// These built-ins make little, but on some operands would run for hours or
// overflow the stack, which ends the process. None of them looks at the deadline.

var effortGuards = map[*ast.Builtin]guard{
	ast.GlobMatch:             patternGuard(0, '{', '}'),
	ast.RegexMatch:            regexGuard(0),
	ast.RegexMatchDeprecated:  regexGuard(0),
	ast.RegexIsValid:          regexGuard(0),
	ast.RegexFind:             regexGuard(0),
	ast.RegexSplit:            regexGuard(0),
	ast.RegexTemplateMatch:    regexGuard(0),
	ast.RegexReplace:          regexGuard(1),
	ast.GlobsMatch:            checkGlobPair,
	ast.IndexOfN:              checkSearch,
	ast.JSONFilter:            checkJSONPaths,
	ast.JSONRemove:            checkJSONPaths,
	ast.ReachablePathsBuiltin: checkGraphPaths,
	ast.JSONMatchSchema:       func(operands []*ast.Term) string { return cmp.Or(checkDigits(operands), checkSchemaEnds(operands)) },
	ast.JSONSchemaVerify:      checkDigits,
	ast.UnitsParse:            checkDigits,
	ast.UnitsParseBytes:       checkDigits,
	ast.RegoParseModule:       checkDigits,
	ast.YAMLUnmarshal:         checkYAML,
	ast.YAMLMarshal:           checkValueForYAML,
	ast.YAMLIsValid:           checkYAML,

	ast.RegexFindAllStringSubmatch: regexGuard(0),

	ast.GraphQLIsValid:         checkGraphQL,
	ast.GraphQLParse:           checkGraphQL,
	ast.GraphQLParseAndVerify:  checkGraphQL,
	ast.GraphQLParseQuery:      checkGraphQL,
	ast.ReplaceN:               checkReplacements,
	ast.Replace:                func(operands []*ast.Term) string { return checkReplaced(textOf(operands[1])) },
	ast.Trim:                   checkCutset,
	ast.TrimLeft:               checkCutset,
	ast.TrimRight:              checkCutset,
	ast.NetCIDRContainsMatches: checkPairs,
}

// checkDigits is for built-ins that read numbers from text, in time that grows as the square of their length.
func checkDigits(operands []*ast.Term) string {
	// A longer run than a number may have is allowed, since it may lie within a string.
	const maxRun = 16 * policies.MaxDigits
	for _, operand := range operands {
		run := 0
		for _, c := range []byte(textOf(operand)) {
			run++
			if c < '0' || c > '9' {
				run = 0
			}
			if run > maxRun {
				return fmt.Sprintf("the text has more than %d digits in a row", maxRun)
			}
		}
	}
	return ""
}

// checkGraphQL bounds a query, each of whose fields is checked against each other.
func checkGraphQL(operands []*ast.Term) string {
	const maxBytes = 256 << 10
	if len(textOf(operands[0])) > maxBytes {
		return "the query is longer than " + policies.Bytes(maxBytes)
	}
	return ""
}

// checkReplaced bounds a text to be replaced, for which Go makes a table in quadratic time.
func checkReplaced(old string) string {
	const maxBytes = 64 << 10
	if len(old) > maxBytes {
		return "the text to be replaced is longer than " + policies.Bytes(maxBytes)
	}
	return ""
}

// checkCutset is for the trims, which look for each character among those to be cut.
func checkCutset(operands []*ast.Term) string {
	const maxComparisons = 1 << 32
	if float64(len(textOf(operands[0])))*float64(len(textOf(operands[1]))) > maxComparisons {
		return "there are too many characters to cut from a text of this length"
	}
	return ""
}

func checkReplacements(operands []*ast.Term) string {
	if lengthOf(operands[0]) == 1 {
		for old := range policies.NewDocument(operands[0].Value).All() {
			return checkReplaced(old)
		}
	}
	const maxSearched = 1 << 34
	if float64(lengthOf(operands[0]))*float64(len(textOf(operands[1]))) > maxSearched {
		return "there are too many replacements for a text of this length"
	}
	return ""
}

func checkPairs(operands []*ast.Term) string {
	const maxPairs = MaxValueBytes / bytesPerItem
	if float64(lengthOf(operands[0]))*float64(lengthOf(operands[1])) > maxPairs {
		return fmt.Sprintf("there are more than %d million pairs to try", maxPairs>>20)
	}
	return ""
}

const (
	maxDepth        = 1000
	maxPatternBytes = 1 << 20
)

func regexGuard(position int) guard {
	checkShape := patternGuard(position, '(', ')')
	return func(operands []*ast.Term) string {
		pattern := textOf(operands[position])
		if len(pattern) > maxDepth && classSteps(pattern) > briefMatch {
			return "the pattern has too many wide classes of characters"
		}
		return checkShape(operands)
	}
}

// maxKeys bounds a mapping of YAML, each of whose keys is compared with each other.
const maxKeys = 1 << 14

var tooManyKeys = fmt.Sprintf("a mapping has more than %d keys", maxKeys)

func checkValueForYAML(operands []*ast.Term) (objection string) {
	ast.WalkTerms(operands[0], func(term *ast.Term) bool {
		if object, isObject := term.Value.(ast.Object); isObject && object.Len() > maxKeys {
			objection = tooManyKeys
		}
		return objection != ""
	})
	return objection
}

func checkYAML(operands []*ast.Term) string {
	text := textOf(operands[0])
	var document yaml.Node
	if len(text) <= 2*maxKeys || yaml.Unmarshal([]byte(text), &document) != nil {
		return ""
	}
	for nodes := []*yaml.Node{&document}; len(nodes) > 0; nodes = append(nodes[1:], nodes[0].Content...) {
		if nodes[0].Kind == yaml.MappingNode && len(nodes[0].Content) > 2*maxKeys {
			return tooManyKeys
		}
	}
	return ""
}

func patternGuard(position int, opening, closing byte) guard {
	return func(operands []*ast.Term) string {
		pattern := textOf(operands[position])
		switch {
		case len(pattern) <= maxDepth:
			return ""
		case len(pattern) > maxPatternBytes:
			return "the pattern is longer than " + policies.Bytes(maxPatternBytes)
		case depthOf(pattern, opening, closing) > maxDepth:
			return fmt.Sprintf("the pattern is nested deeper than %d", maxDepth)
		}
		return ""
	}
}

func depthOf(pattern string, opening, closing byte) (deepest int) {
	depth := 0
	for i := 0; i < len(pattern); i++ {
		switch pattern[i] {
		case '\\':
			i++
		case opening:
			depth++
			deepest = max(deepest, depth)
		case closing:
			depth = max(depth-1, 0)
		}
	}
	return deepest
}

func checkGlobPair(operands []*ast.Term) string {
	const maxBytes = 4 << 10
	if len(textOf(operands[0])) > maxBytes || len(textOf(operands[1])) > maxBytes {
		return "a glob is longer than " + policies.Bytes(maxBytes)
	}
	return ""
}

func checkSearch(operands []*ast.Term) string {
	const maxComparisons = 1 << 30
	if len(textOf(operands[0]))*len(textOf(operands[1])) > maxComparisons {
		return "the two strings are too long to search one for the other"
	}
	return ""
}

func checkJSONPaths(operands []*ast.Term) string {
	list, _ := policies.Items(operands[1].Value)
	for _, path := range list {
		if lengthOf(path) > maxDepth || strings.Count(textOf(path), "/") > maxDepth {
			return fmt.Sprintf("a path is longer than %d keys", maxDepth)
		}
	}
	return ""
}

// checkGraphPaths follows the paths that graph.reachable_paths would, and counts their steps.
func checkGraphPaths(operands []*ast.Term) string {
	graph, isObject := operands[0].Value.(ast.Object)
	if !isObject {
		return ""
	}
	stepsLeft := MaxValueBytes / bytesPerItem
	onPath := map[string]bool{}
	var follow func(nodes *ast.Term, length int)
	follow = func(nodes *ast.Term, length int) {
		list, _ := policies.Items(nodes.Value)
		for _, node := range list {
			stepsLeft = weighOff(node.Value, stepsLeft-length+1)
			if stepsLeft < 0 {
				return
			}
			edges := graph.Get(node)
			name := node.String()
			if edges != nil && !onPath[name] {
				onPath[name] = true
				follow(edges, length+1)
				onPath[name] = false
			}
		}
	}
	follow(operands[1], 1)
	if stepsLeft < 0 {
		return "the graph has too many paths to list"
	}
	return ""
}
