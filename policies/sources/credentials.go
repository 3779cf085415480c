package sources

import (
	"cmp"
	"encoding/base64"
	"net/http"
	"strings"

	"golang.org/x/net/http/httpguts"

	"overrule/policies"
	"overrule/policies/workspace"
)

// credentials are the ways to sign in over HTTP.
type credentials struct {
	header                    http.Header
	token, username, password string
}

func (r *reader) credentialKeys(c *credentials) keys {
	c.header = http.Header{}
	readHeader := func(key, value setting) *policies.Error {
		name, err := key.Text()
		if err == nil && !httpguts.ValidHeaderFieldName(name) {
			return key.Errorf("this is not the name of a header: write each as Name: value")
		}
		var text string
		err = cmp.Or(err, r.secret(&text)(value))
		if err == nil && !httpguts.ValidHeaderFieldValue(text) {
			return value.Errorf("a header cannot hold a line end or a control character")
		}
		c.header.Set(name, text)
		return err
	}
	return keys{
		"token": r.secret(&c.token), "username": r.text(&c.username), "password": r.secret(&c.password),
		"headers": func(headers setting) *policies.Error { return headers.Pairs(readHeader) },
	}
}

// finishCredentials makes one header of them, and takes any out of the URL. A token is a password to git, and a bearer token to the rest.
func (r *reader) finishCredentials(c *credentials, found given) *policies.Error {
	ways := 0
	for _, isUsed := range []bool{c.token != "", c.password != "", c.header.Get("Authorization") != ""} {
		if isUsed {
			ways++
		}
	}
	if user := r.endpoint.URL.User; user != nil {
		r.endpoint.URL.User = nil
		password, hasPassword := user.Password()
		r.secrets.Add(cmp.Or(password, user.Username())) // a name alone is a token
		c.username = cmp.Or(c.username, user.Username())
		if hasPassword || ways == 0 {
			c.password = password
			ways++
		}
	}
	isGit := r.Kind == workspace.GitSource
	switch {
	case ways > 1:
		return found["url"].Errorf("give only one of a token, a password and an Authorization header")
	case !httpguts.ValidHeaderFieldValue(c.token):
		return found["token"].Errorf("a token cannot hold a line end or a control character")
	case c.password != "" && c.username == "" && found.has("password"):
		return found["password"].Errorf("a password needs a username")
	case ways == 0 && c.username != "":
		return found["username"].Errorf("a username needs a password")
	case c.token != "" && !isGit:
		c.header.Set("Authorization", "Bearer "+strings.TrimPrefix(c.token, "Bearer "))
	case ways == 1 && c.header.Get("Authorization") == "":
		basic := base64.StdEncoding.EncodeToString([]byte(cmp.Or(c.username, "x-access-token") + ":" + c.token + c.password))
		r.secrets.Add(basic)
		c.header.Set("Authorization", "Basic "+basic)
	}
	return nil
}
