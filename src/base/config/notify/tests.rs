use super::*;
use crate::config::Config;

fn parse(keys: &str) -> Result<Config, String> {
    let client = "[[client]]\nname = 'acme'\norigins = [1]\nprefixes = ['10.0.0.0/8']\n";
    let text = format!("[[notify]]\n{}\n{client}", keys.replace("; ", "\n"));
    Config::parse(&text, "f".as_ref()).map_err(|error| error.to_string())
}

#[test]
fn a_receiver_is_told_what_it_lacks_and_no_secret_is_repeated() {
    let mail = "type = 'email'; from = 'a@b'; to = 'c@d'";
    let http = "type = 'http'; url = 'https://a/hush'";
    for (keys, expected) in [
        ("type = 'slack'".into(), "f:1: missing key `url`"),
        ("type = 'slack'; url = 'hooks.test/hush'".into(), "f:3: this is no usable URL"),
        (
            "type = 'slack'; routing_key = 'hush'".into(),
            "f:3: `routing_key` belongs to type = \"pagerduty\", not \"slack\"",
        ),
        ("type = 'pagerduty'".into(), "either `routing_key` or"),
        ("type = 'syslog'; url = 'a:514'".into(), "tls://HOST[:PORT]/ or unix:///PATH"),
        (format!("{mail}; url = 'smtp://me:hush@a'"), "not in the URL"),
        (format!("{mail}; url = 'smtp://a'; password = 'hush'"), "a login needs `username`"),
        (
            format!(
                "{mail}; url = 'smtp://a'; starttls = false; username = 'a'; password = 'hush'"
            ),
            "in the clear",
        ),
        ("type = 'email'; to = \"a@b\\r\\nBcc: c@d\"".into(), "is no mail address"),
        ("type = 'email'; to = 'a@b.'".into(), "is no mail address"),
        ("type = 'email'; to = 'a..b@c'".into(), "is no mail address"),
        ("type = 'email'; to = 'a@b, c@d'".into(), "is no mail address"),
        ("type = 'email'; to = 'A <a@b>, C <c@d>'".into(), "is no mail address"),
        (http.into(), "give `template`"),
        (format!("{http}; template = 'telegram'"), "`chat_id` and"),
        (format!("{http}; template = 'matrix'; room_id = '#noc:a'"), "not its alias"),
        (format!("{http}; body = '{{\"hush\": {{{{text}}}}}}'"), "inside quotes"),
        (format!("{http}; body = '[\"hush {{{{txt}}}}\"]'"), "no placeholder \"txt\""),
        (format!("{http}; body = '1'; headers = 'A: hush'"), "expected a table"),
        (format!("{http}; body = '1'; headers = {{ A = \"hush\\nB: c\" }}"), "one line"),
    ] {
        let error = parse(&keys).unwrap_err();
        assert!(error.contains(expected) && !error.contains("hush"), "{keys}: {error}");
    }
}

#[test]
fn slack_needs_only_its_url_and_speaks_per_group() {
    let config = parse("type = 'slack'; url = 'https://a/hush'").unwrap();
    assert_eq!(config.receivers[0].per(), Per::Group);
    assert!(!format!("{config:?}").contains("hush"));
}

#[test]
fn a_value_cannot_change_a_templates_structure() {
    let values = |name: &str| if name == "text" { "\"}&<*{{url}}".into() } else { String::new() };
    for (content_type, template, expected) in [
        ("application/json", r#"{"a":"{{ text }}"}"#, r#"{"a":"\"}&<*{{url}}"}"#),
        ("application/json", r#"{"{{text|5}}":1}"#, r#"{"\"}…":1}"#),
        ("application/json", r#"[{"a":"see {{url}}"},"b"]"#, r#"["b"]"#),
        ("application/json", r#""{{text|markdown|10}}""#, r#""\"}&\\<\\*…""#),
        ("application/x-www-form-urlencoded", "a={{text|6}}&b=", "a=%22%7D%26%E2%80%A6&b="),
        ("text/xml; charset=utf-8", "<a>{{text}}</a>", "<a>&quot;}&amp;&lt;*{{url}}</a>"),
        ("text/plain", "{{text|markdown|9}}", "\"}&\\<…"),
        ("text/plain", "{{text|html|14}}", "&quot;}…"),
        ("text/plain", "{{text|html|2}}", ""),
        ("text/plain", "{{text}}", "\"}&<*{{url}}"),
    ] {
        let template = Template::parse(template, content_type).unwrap();
        assert_eq!(template.render(&values).unwrap(), expected);
    }
}
