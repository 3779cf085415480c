package sources

import (
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"overrule/policies"
)

// likeSCP is git's short way to write an SSH URL, as in git@example.com:team/policy.git.
var likeSCP = regexp.MustCompile(`^([\w.-]+)@([\w.-]+):([^/].*|/[^/].*)$`)

// readURL quotes no part of it, since any may be a secret.
func (r *reader) readURL(value setting, schemes []string) *policies.Error {
	text, variables, failure := expand(value)
	if failure != nil {
		return failure
	}
	address, err := url.Parse(strings.TrimSpace(text))
	if short := likeSCP.FindStringSubmatch(text); short != nil {
		address, err = &url.URL{Scheme: "ssh", User: url.User(short[1]), Host: short[2], Path: short[3]}, nil
	}
	if err != nil || !slices.Contains(schemes, address.Scheme) || (address.Hostname() == "") != (address.Scheme == "file") {
		return value.Errorf("this is not a URL that starts with %s://, and has its special characters escaped", strings.Join(schemes, ":// or "))
	}
	// A password with one of these in it ends the host early, and would be shown as a part of that.
	if strings.Contains(address.Path+address.RawQuery+address.Fragment, "@") && address.User == nil && !isKnownForm(address) {
		return value.Errorf("the URL has an @ after its host: if that ends a password, escape the password or give it by itself")
	}
	for _, variable := range variables {
		if strings.Contains(address.Path, variable) || strings.Contains(address.RawQuery, variable) {
			r.secrets.Add(variable)
		}
	}
	for _, values := range address.Query() {
		for _, value := range values {
			r.secrets.Add(value)
		}
	}
	r.endpoint.URL = address
	r.identity += strconv.Quote(address.Scheme + address.Host + address.Path + address.RawQuery)
	return nil
}

// isKnownForm is true of a URL whose host is surely a host, so that an @ after it is a part of the path or the query.
func isKnownForm(address *url.URL) bool {
	host := address.Hostname()
	return address.Scheme == "file" || address.Port() == "" || strings.ContainsAny(host, ".:") || host == "localhost"
}
