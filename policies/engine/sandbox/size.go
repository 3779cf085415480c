package sandbox

import (
	"fmt"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
)

// A deadline is checked between expressions, and one call of these built-ins
// can fill the memory or take minutes. So each is first asked how much it would make.

// MaxValueBytes bounds what one call may make, and one set of decisions.
const MaxValueBytes = 32 << 20

// IsTooLarge reports whether a value is past MaxValueBytes.
func IsTooLarge(term *ast.Term) bool { return sizeOf(term) > MaxValueBytes }

func sizeOf(term *ast.Term) int { return policies.SizeUpTo(term.Value, MaxValueBytes) }

const (
	// bytesPerItem is about what an array's item takes in memory.
	bytesPerItem = 8
	// bytesPerDigit makes the longest number that can be saved count as the largest value.
	bytesPerDigit = MaxValueBytes / policies.MaxDigits
)

type sizeEstimate func(operands []*ast.Term) (bytes int)

var sizeEstimates = map[*ast.Builtin]sizeEstimate{
	ast.Concat:        concatSize,
	ast.Replace:       replaceSize,
	ast.ReplaceN:      replaceNSize,
	ast.RegexReplace:  regexReplaceSize,
	ast.Sprintf:       sprintfSize,
	ast.Split:         splitSize,
	ast.ArrayConcat:   arrayConcatSize,
	ast.BitsShiftLeft: shiftSize,
	ast.Multiply:      multiplySize,
	ast.Divide:        multiplySize,
	ast.Product:       productSize,
	ast.ToNumber:      toNumberSize,

	ast.RegexFind:                  matchesSize,
	ast.RegexFindAllStringSubmatch: matchesSize,
	ast.RegexSplit:                 matchesSize,
	ast.JSONMarshalWithOptions:     indentedSize,

	ast.InternalPrint:          firstOperandSize,
	ast.ArrayFlatten:           firstOperandSize,
	ast.InternalTemplateString: firstOperandSize,
	ast.JSONMarshal:            firstOperandSize,
	ast.YAMLMarshal:            firstOperandSize,
	ast.Base64Encode:           firstOperandSize,
	ast.Base64UrlEncode:        firstOperandSize,
	ast.Base64UrlEncodeNoPad:   firstOperandSize,
	ast.HexEncode:              firstOperandSize,
	ast.URLQueryEncode:         firstOperandSize,
	ast.URLQueryEncodeObject:   firstOperandSize,
	ast.GlobQuoteMeta:          firstOperandSize,
}

func sizeGuard(builtin *ast.Builtin, estimate sizeEstimate) guard {
	return func(operands []*ast.Term) string {
		if estimate(operands) <= MaxValueBytes {
			return ""
		}
		return fmt.Sprintf("%s would make a value larger than %s, or a number of more than %d digits",
			builtin.Name, policies.Bytes(MaxValueBytes), policies.MaxDigits)
	}
}

func firstOperandSize(operands []*ast.Term) int { return sizeOf(operands[0]) }

func concatSize(operands []*ast.Term) int {
	delimiter, parts := textOf(operands[0]), operands[1]
	return len(delimiter)*lengthOf(parts) + sizeOf(parts)
}

func replaceSize(operands []*ast.Term) int {
	text, old, replacement := textOf(operands[0]), textOf(operands[1]), textOf(operands[2])
	return len(text) + strings.Count(text, old)*len(replacement)
}

func replaceNSize(operands []*ast.Term) int {
	text := textOf(operands[1])
	bytes := len(text)
	for old, replacement := range policies.NewDocument(operands[0].Value).All() {
		bytes += strings.Count(text, old) * len(policies.Text(replacement))
	}
	return bytes
}

// regexReplaceSize cannot count the matches quickly. To assume one at every byte would refuse ordinary
// calls, so a pattern that does match everywhere can make that many times MaxValueBytes.
func regexReplaceSize(operands []*ast.Term) int {
	const bytesPerMatch = 8
	text, replacement := textOf(operands[0]), textOf(operands[2])
	return (len(text) + 1) * (len(replacement)/bytesPerMatch + 1)
}

func sprintfSize(operands []*ast.Term) int {
	format, arguments := textOf(operands[0]), operands[1]
	repeats := strings.Count(format, "[") // as in %[1]s
	return len(format) + paddingIn(format) + (1+repeats)*sizeOf(arguments)
}

// paddingIn adds up the widths and precisions in a format, as in %10.2f.
func paddingIn(format string) (bytes int) {
	const widest = 1_000_000 // Go's own limit
	inVerb := false
	number := 0
	for i := range len(format) {
		c := format[i]
		if inVerb && '0' <= c && c <= '9' {
			number = min(10*number+int(c-'0'), widest)
			continue
		}
		bytes += number
		number = 0
		if inVerb && c == '*' {
			bytes += widest
		}
		if inVerb {
			inVerb = strings.IndexByte("+-# .*[]", c) >= 0
		} else {
			inVerb = c == '%'
		}
	}
	return bytes
}

// matchesSize is for a pattern that matches everywhere.
func matchesSize(operands []*ast.Term) int { return bytesPerItem * len(textOf(operands[1])) }

// indentedSize gives each item a line, which starts with the prefix and with one indent for each level.
func indentedSize(operands []*ast.Term) int {
	option := func(name string) int {
		text, _ := policies.Field(operands[1].Value, name).(ast.String)
		return len(text)
	}
	prefix := option("prefix")
	indent := max(1, option("indent"))
	bytes := sizeOf(operands[0])
	var addLines func(term *ast.Term, depth int)
	addLines = func(term *ast.Term, depth int) {
		if bytes > MaxValueBytes {
			return
		}
		bytes += prefix + depth*indent
		switch value := term.Value.(type) {
		case ast.Object:
			value.Foreach(func(_, member *ast.Term) { addLines(member, depth+1) })
		case interface{ Foreach(func(*ast.Term)) }:
			value.Foreach(func(item *ast.Term) { addLines(item, depth+1) })
		}
	}
	addLines(operands[0], 0)
	return bytes
}

func splitSize(operands []*ast.Term) int {
	return bytesPerItem * strings.Count(textOf(operands[0]), textOf(operands[1]))
}

func arrayConcatSize(operands []*ast.Term) int {
	return bytesPerItem * (lengthOf(operands[0]) + lengthOf(operands[1]))
}

func shiftSize(operands []*ast.Term) int {
	const bitsPerDigit = 3
	number, _ := operands[1].Value.(ast.Number)
	bits, _ := number.Float64()
	added := min(bits/bitsPerDigit*bytesPerDigit, 2*MaxValueBytes)
	return int(added) + bytesPerDigit*sizeOf(operands[0])
}

func multiplySize(operands []*ast.Term) int {
	return bytesPerDigit * (sizeOf(operands[0]) + sizeOf(operands[1]))
}

func productSize(operands []*ast.Term) int {
	digits := sizeOf(operands[0]) / 2 // the commas aside
	if factors, isCollection := operands[0].Value.(interface{ Foreach(func(*ast.Term)) }); isCollection {
		factors.Foreach(func(factor *ast.Term) {
			number, _ := factor.Value.(ast.Number)
			digits += policies.Exponent(number)
		})
	}
	return bytesPerDigit * digits
}

func toNumberSize(operands []*ast.Term) int { return bytesPerDigit * len(textOf(operands[0])) }

// decoders can make a number of any length out of text.
var decoders = []*ast.Builtin{ast.JSONUnmarshal, ast.YAMLUnmarshal, ast.JWTDecode, ast.JWTDecodeVerify, ast.ToNumber, ast.UnitsParse, ast.UnitsParseBytes}

func withShortNumbers(decode topdown.BuiltinFunc) topdown.BuiltinFunc {
	return func(call topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
		return decode(call, operands, func(result *ast.Term) error {
			if policies.LongestNumber(result.Value) > policies.MaxDigits {
				return halt(call, fmt.Sprintf("the text holds a number of more than %d digits", policies.MaxDigits))
			}
			return yield(result)
		})
	}
}
