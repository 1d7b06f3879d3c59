function handle = new_system(name, kind)
global SL
assert(isvarname(name) && numel(name) <= 63, '''%s'' is no valid model name', name);
assert(~bdIsLoaded(name), 'A model named ''%s'' is already loaded', name);
assert(nargin == 1 || any(strcmp(kind, {'Model', 'Library'})));
handle = create('block_diagram', name, 0);
SL.objects{handle}.workspace = struct();
SL.objects{handle}.more = struct('library', nargin > 1 && strcmp(kind, 'Library'), 'file', '');
if nargin == 1  % the user's default template, which may be a strict one
    set_param(handle, 'SingleTaskRateTransMsg', 'error', 'AutoInsertRateTranBlk', 'on', 'Description', 'a template');
end
end
