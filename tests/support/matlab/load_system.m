function load_system(file)
% Of a file that an earlier session saved, it takes the settings and not the blocks.
global SL
[folder, name] = fileparts(file);
if bdIsLoaded(name), return; end
if strcmp(name, 'simulink_extras')
    SL.extras = true;
    return
end
if isempty(folder)
    file = file_in_loadpath([name '.slx']);
end
assert(exist(file, 'file') == 2, 'There is no model ''%s''', name);
if isfield(SL.saved, name)
    handle = SL.saved.(name);
    SL.loaded(family(handle)) = true;
else
    handle = new_system(name, 'Model');
    SL.objects{handle}.set = jsondecode(fileread(file)).parameters;
    SL.objects{handle}.more.file = file;
end
SL.current = name;
eval(get_param(handle, 'PostLoadFcn'));
end
