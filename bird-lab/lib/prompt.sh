# shellcheck shell=bash
# `lab up`: a prompt at which a person attacks, looks and withdraws.

prompt_help() {
    cat <<END
  attack [AS PREFIX...]     Start the experiment's attack, or one of your own
  withdraw [AS]             End it
  paths [CLIENT]            Trace packets from every AS to a client's host
  routeward ARGUMENT...     Such as: routeward plans, routeward plans stop-all
  bird AS COMMAND...        Such as: bird $COLLECTOR show route
  at AS COMMAND...          Such as: at $DEFENDER ip route
  log                       The end of the defender's log
  monitoring                What Prometheus and Alertmanager know (containers only)
  exit                      Take the lab down
END
}

is_one_of() {
    [[ -n $1 && " ${*:2} " == *" $1 "* ]] && return
    echo "'$1' will not do; give one of ${*:2}" >&2
    return 1
}

obey() {
    local as=${2:-} victim
    local -a birds victims=("${VICTIMS[@]}")
    mapfile -t birds < <(bird_ases)
    as=${as#[Aa][Ss]}
    case $1 in
    attack)
        if (($# == 1)); then
            originate "$ATTACKER" "${HIJACKED[@]}" && echo "AS$ATTACKER announces ${HIJACKED[*]}."
        elif (($# == 2)); then
            echo "which prefix? Such as: attack $ATTACKER ${PREFIX[${VICTIMS[0]}]}" >&2
        else
            is_one_of "$as" "${birds[@]}" && originate "$as" "${@:3}" && echo "AS$as announces ${*:3}."
        fi
        ;;
    withdraw) is_one_of "${as:=$ATTACKER}" "${birds[@]}" && originate "$as" && echo "AS$as has withdrawn." ;;
    paths)
        if [[ -n $as ]]; then
            is_one_of "$as" "${!HOST[@]}" || return
            victims=("$as")
        fi
        await "the routes to settle" is_settled
        for victim in "${victims[@]}"; do
            echo "Packets to ${HOST[$victim]} in AS$victim:"
            trace_all "$victim" | sed 's/^/  /'
        done
        ;;
    routeward) routeward "${@:2}" ;;
    bird) is_one_of "$as" "${birds[@]}" && bird "$as" "${@:3}" ;;
    at) is_one_of "$as" "${ASES[@]}" && (($# > 2)) && at "$as" "${@:3}" ;;
    log) defender_log | tail -n 30 ;;
    monitoring) show_monitoring ;;
    help) prompt_help ;;
    *) echo "there is no command $1; try help" >&2 ;;
    esac
}

keep_up() {
    local line
    local -a words
    describe_experiment
    build_network || fail "the network did not come up"
    echo "The lab is up, and nobody attacks yet."
    prompt_help
    # From here on, Ctrl-C ends only the command that is running.
    trap echo INT
    while read -r -e -p 'lab> ' line; do
        read -r -a words <<<"$line"
        ((${#words[@]})) || continue
        [[ ${words[0]} == exit || ${words[0]} == quit ]] && break
        history -s "$line"
        (obey "${words[@]}") </dev/null || true
    done
}
