#!/bin/bash
# Run a command beside a one-node Grid Engine: with_sge.sh FOLDER COMMAND...
#
# Needs root, and Debian's gridengine-master, gridengine-exec, gridengine-client and iproute2. The
# cell is kept in FOLDER, and FOLDER/jobs.txt has the accounts afterwards. The daemons listen on
# every address that they have, so all this runs in a network with loopback alone.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

if [ "$1" != --isolated ]; then
    exec unshare --net --uts bash "$0" --isolated "$@"
fi
folder=$(realpath "$2")
shift 2
hostname localhost
ip link set lo up

programs=/usr/lib/gridengine
shared=/usr/share/gridengine
export SGE_ROOT=$folder SGE_CELL=default SGE_QMASTER_PORT=6444 SGE_EXECD_PORT=6445

common=$folder/default/common
mkdir -p "$common" "$folder"/{qmaster/job_scripts,execd,spool,bin,lib,utilbin}
architecture=$("$shared/util/arch")
for kind in bin lib utilbin; do ln -s "$programs" "$folder/$kind/$architecture"; done
ln -s "$shared/util" "$folder/util"
echo localhost >"$common/act_qmaster"
sed -e "s|^admin_user.*|admin_user none|; s|^ignore_fqdn.*|ignore_fqdn true|" \
    -e "s|^spooling_params.*|spooling_params $folder/spool|; s|^binary_path.*|binary_path $folder/bin|" \
    -e "s|^qmaster_spool_dir.*|qmaster_spool_dir $folder/qmaster|" \
    "$shared/default-bootstrap" >"$common/bootstrap"
# The tests run as root, which Debian's settings do not let submit.
sed -e "s|^execd_spool_dir.*|execd_spool_dir $folder/execd|; s|^mailer.*|mailer /bin/true|" \
    -e "s|^min_\([ug]id\).*|min_\1 0|; s|^load_report_time.*|load_report_time 00:00:05|" \
    -e "s|flush_time=[0-9:]*|flush_time=00:00:01|" \
    "$shared/default-configuration" >"$folder/configuration"
{
    "$programs/spoolinit" berkeleydb libspoolb "$folder/spool" init
    "$programs/spooldefaults" configuration "$folder/configuration"
    "$programs/spooldefaults" complexes "$shared/util/resources/centry"
    "$programs/spooldefaults" usersets "$shared/util/resources/usersets"
    "$programs/spooldefaults" managers root
} >"$folder/setup.log"

daemons=()
stop() {
    timeout 10 qdel -u root >/dev/null 2>&1 || true
    for pid in "${daemons[@]}"; do
        kill -KILL "$pid" && wait "$pid" 2>/dev/null || true
    done
}
trap stop EXIT

start() {
    SGE_ND=1 "$1" >"$folder/$1.log" 2>&1 &
    daemons=("$!" "${daemons[@]}")
}

await() {
    for _ in $(seq 120); do
        "$@" >"$folder/await.log" 2>&1 && return
        sleep 0.5
    done
    tail "$folder"/*.log >&2
    exit 1
}

# configure OPTION SETTING...: qconf's own template, with these lines in place of its.
configure() {
    local option=$1 edits=
    shift
    for line in "$@"; do edits+="s|^${line%% *} .*|$line|;"; done
    printf '#!/bin/sh\nsleep 1; sed -i "%s" "$1"\n' "$edits" >"$folder/edit"
    chmod +x "$folder/edit"
    EDITOR=$folder/edit qconf $option >>"$folder/setup.log" 2>&1
}

is_ready() { qstat -f | grep -E "test@localhost.* $architecture *$"; }

start sge_qmaster
await qconf -sh
qconf -as localhost >>"$folder/setup.log" 2>&1
start sge_execd
configure -msconf "schedule_interval 0:0:1"
configure "-ap ${SGE_PARALLEL:=smp}" "slots 2"
configure "-aq test" "hostlist localhost" "slots 2" "pe_list $SGE_PARALLEL" "load_thresholds NONE"
await is_ready

code=0
"$@" || code=$?
sleep 2 # For the accounts of the last job.
qacct -j >"$folder/jobs.txt" 2>&1 || true
exit $code
