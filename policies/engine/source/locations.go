package source

import (
	"bytes"
	"errors"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// A module with no package line is parsed with one put above it. This mark on
// its file name tells Locate to take that line off again.
const addedLineMark = "#headless"

var markedPlace = regexp.MustCompile(addedLineMark + `(:\d+)?`)

// Locate returns a place as the file's author sees it, or nil if it is in no file.
func Locate(location *ast.Location) *policies.Location {
	if location == nil || location.File == "" {
		return nil
	}
	file, hasAddedLine := strings.CutSuffix(location.File, addedLineMark)
	line := location.Row
	if hasAddedLine {
		line--
	}
	return &policies.Location{File: file, Line: max(line, 1), Column: max(location.Col, 1)}
}

// Span is Locate with the place's end too, for an editor to mark a mistake.
func Span(location *ast.Location) *policies.Location {
	place := Locate(location)
	if place == nil || len(location.Text) == 0 {
		return place
	}
	text := bytes.TrimRight(location.Text, " \t\n")
	place.EndLine = place.Line + bytes.Count(text, []byte("\n"))
	place.EndColumn = 1 + utf8.RuneCount(text[bytes.LastIndexByte(text, '\n')+1:])
	if place.EndLine == place.Line {
		place.EndColumn += place.Column - 1
	}
	return place
}

// Relocate does for the places within one of OPA's messages what Locate does for a location.
func Relocate(message string) string {
	return markedPlace.ReplaceAllStringFunc(message, func(place string) string {
		line, err := strconv.Atoi(strings.TrimPrefix(place, addedLineMark+":"))
		if err != nil {
			return ""
		}
		return ":" + strconv.Itoa(line-1)
	})
}

// Errorf returns a refusal of the Rego at a place.
func Errorf(location *ast.Location, format string, args ...any) *policies.Error {
	return policies.Errorf(policies.InvalidRego, format, args...).At(Span(location))
}

// Errors translates what OPA's parser or compiler refused.
func Errors(err error) []*policies.Error {
	var list ast.Errors
	if one, ok := errors.AsType[*ast.Error](err); ok {
		list = ast.Errors{one}
	} else if !errors.As(err, &list) {
		list = ast.Errors{{Message: err.Error()}}
	}
	errs := make([]*policies.Error, len(list))
	for i, refusal := range list {
		message := refusal.Message
		_, isExcerpt := refusal.Details.(*ast.ParserErrorDetail)
		if refusal.Details != nil && !isExcerpt {
			message += " (" + OneLine(strings.Join(refusal.Details.Lines(), " ")) + ")"
		}
		errs[i] = Errorf(refusal.Location, "%s", Relocate(message))
	}
	return errs
}

// errorsIn is Errors, with those that have no place put at the top of a file.
func errorsIn(file string, err error) []*policies.Error {
	errs := Errors(err)
	for _, refusal := range errs {
		if refusal.Location == nil {
			refusal.Location = &policies.Location{File: file, Line: 1, Column: 1}
		}
	}
	return errs
}

// OneLine makes one space of each run of white space.
func OneLine(text string) string { return strings.Join(strings.Fields(text), " ") }
